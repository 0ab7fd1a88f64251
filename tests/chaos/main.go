// Chaos runs a cluster of real nodes, each in a network namespace of its own, under partitions, kills, pauses and
// reshards. It then checks with Porcupine that what the clients saw is linearizable. Under durability sync it must be;
// under async the run passes only if the checker finds the losses. With -moves no node fails: slots move key by key and
// atomically at once, and an asynchronous cluster must be linearizable too.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"time"
)

const insideVariable = "SLOTWISE_CHAOS_INSIDE"

type plan struct {
	faults             []fault
	count              int
	pause              time.Duration // the longest between two faults
	mustBeLinearizable bool
}

func main() {
	program := flag.String("node", "", "the path of slotwise-node")
	durability := flag.String("durability", "sync", "sync or async")
	count := flag.Int("faults", 200, "how many faults to cause")
	isMoves := flag.Bool("moves", false, "only move slots, in both ways")
	seed := flag.Uint64("seed", rand.Uint64N(1<<32), "decides the order of the faults")
	flag.Parse()
	if *program == "" {
		log.Fatal("-node is required")
	}
	// Children end with the thread that started them, however this process ends.
	runtime.LockOSThread()
	if os.Getenv(insideVariable) == "" {
		os.Exit(enterNamespace())
	}
	folder, err := os.MkdirTemp("", "slotwise-chaos")
	must(err)
	log.Printf("durability %s, seed %d", *durability, *seed)
	plan := plan{faults: failures, count: *count, pause: nodeTimeout, mustBeLinearizable: *durability == "sync"}
	if *isMoves {
		plan.faults, plan.pause, plan.mustBeLinearizable = mixedMoves, 4*pace, true
	}
	if err := run(newLab(*program, *durability, folder, *isMoves), plan, *seed); err != nil {
		log.Fatalf("%v; the nodes' logs are in %s", err, folder)
	}
	must(os.RemoveAll(folder))
}

// enterNamespace runs this program again, with a network that is connected to nothing.
func enterNamespace() int {
	self, err := os.Executable()
	must(err)
	arguments := []string{"--net"}
	if os.Geteuid() != 0 {
		arguments = append(arguments, "--map-root-user")
	}
	inner := child("unshare", append(append(arguments, self), os.Args[1:]...)...)
	inner.Env, inner.Stdout, inner.Stderr = append(os.Environ(), insideVariable+"=1"), os.Stdout, os.Stderr
	var failure *exec.ExitError
	if err := inner.Run(); !errors.As(err, &failure) {
		must(err)
	}
	return inner.ProcessState.ExitCode()
}

func run(lab *lab, plan plan, seed uint64) error {
	defer lab.stop()
	lab.form()
	workload, counts := startWorkload(lab), map[string]int{}
	random := rand.New(rand.NewPCG(seed, 0))
	for done := 0; done < plan.count; {
		fault := plan.faults[random.IntN(len(plan.faults))]
		if fault.cause(lab, random) {
			counts[fault.name]++
			done++
			time.Sleep(between(random, 0, plan.pause))
		}
	}
	operations, err := workload.finish()
	log.Printf("%d faults: %v", plan.count, counts)
	log.Printf("%d elections, %d migrations, %d operations", lab.countInLogs("election won"), lab.countInLogs("have moved from")/2, len(operations))
	broken, undecided := check(operations)
	switch {
	case undecided:
		return errors.New("the checker ran out of time")
	case plan.mustBeLinearizable && len(broken) > 0:
		return fmt.Errorf("not linearizable: %v", broken)
	case !plan.mustBeLinearizable && len(broken) == 0:
		return errors.New("no loss was found, so the faults or the checker are too mild")
	case plan.mustBeLinearizable:
		log.Print("linearizable")
	default:
		log.Printf("not linearizable, as expected: %v", broken)
	}
	return err
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
