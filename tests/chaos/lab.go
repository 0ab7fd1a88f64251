package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	shards      = 3
	nodeCount   = 2 * shards
	nodeTimeout = 700 * time.Millisecond
	patience    = time.Minute
)

// A lab is nodes on one bridge. The clients are on the bridge itself, so they reach both sides of any partition.
type lab struct {
	program    string
	durability string
	timeout    time.Duration
	nodes      []*node
}

type node struct {
	ip      string
	folder  string
	keeper  *exec.Cmd // holds the namespace while the node is down
	process *exec.Cmd
}

func (n *node) address() string { return n.ip + ":6379" }

func child(name string, arguments ...string) *exec.Cmd {
	command := exec.Command(name, arguments...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return command
}

func (n *node) inside(arguments ...string) *exec.Cmd {
	return child("nsenter", append([]string{"--target", strconv.Itoa(n.keeper.Process.Pid), "--net"}, arguments...)...)
}

// configure gives lines to `ip -batch`.
func configure(command *exec.Cmd, lines ...string) {
	command.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	if output, err := command.CombinedOutput(); err != nil {
		log.Fatalf("ip %v: %v: %s", lines, err, output)
	}
}

func (n *node) configure(lines ...string) { configure(n.inside("ip", "-batch", "-"), lines...) }

// In a calm lab, a busy machine causes no failover.
func newLab(program, durability, folder string, isCalm bool) *lab {
	lab := &lab{program: program, durability: durability, timeout: nodeTimeout}
	if isCalm {
		lab.timeout = patience
	}
	configure(child("ip", "-batch", "-"), "link add name hub type bridge", "address add 10.77.0.254/24 dev hub", "link set dev hub up")
	for index := range nodeCount {
		n := &node{ip: fmt.Sprintf("10.77.0.%d", index+1), folder: filepath.Join(folder, strconv.Itoa(index+1))}
		must(os.Mkdir(n.folder, 0o755))
		n.keeper = child("sleep", "infinity")
		n.keeper.SysProcAttr.Cloneflags = syscall.CLONE_NEWNET
		must(n.keeper.Start())
		configure(child("ip", "-batch", "-"),
			fmt.Sprintf("link add name port%d type veth peer name eth0 netns %d", index, n.keeper.Process.Pid),
			fmt.Sprintf("link set dev port%d master hub up", index))
		n.configure("address add "+n.ip+"/24 dev eth0", "link set dev eth0 up")
		lab.nodes = append(lab.nodes, n)
		lab.start(n)
	}
	return lab
}

func (l *lab) start(n *node) {
	n.process = n.inside(l.program, "--dir", n.folder, "--logfile", "log", "--bind", n.ip, "--protected-mode", "no",
		"--cluster-enabled", "yes", "--cluster-node-timeout", strconv.FormatInt(l.timeout.Milliseconds(), 10),
		"--cluster-require-full-coverage", "no", "--cluster-allow-replica-migration", "no",
		"--cluster-replica-validity-factor", "0", "--appendonly", "yes", "--save", "", "--durability", l.durability)
	must(n.process.Start())
}

func (n *node) kill() {
	_ = n.process.Process.Kill()
	_ = n.process.Wait()
}

func (l *lab) stop() {
	for _, n := range l.nodes {
		n.kill()
	}
}

func eventually(what string, condition func() bool) {
	for started := time.Now(); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Since(started) > patience {
			log.Fatalf("this never happened: %s", what)
		}
	}
}

func (l *lab) form() {
	for index, n := range l.nodes {
		eventually("the node starts", func() bool { return n.ask("CLUSTER", "MEET", l.nodes[0].ip, "6379") == "OK" })
		if index < shards {
			n.ask("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(index*16384/shards), strconv.Itoa((index+1)*16384/shards-1))
		} else {
			primary := l.nodes[index-shards].ask("CLUSTER", "MYID")
			eventually("the replica follows", func() bool { return n.ask("CLUSTER", "REPLICATE", primary) == "OK" })
		}
	}
	eventually("the cluster is whole", l.isWhole)
}

// isWhole says whether every node votes, and leads or is in sync.
func (l *lab) isWhole() bool {
	for _, n := range l.nodes {
		status := n.ask("CLUSTER", "INFO") + n.ask("INFO", "replication")
		isListed := l.durability != "sync" || strings.Contains(field(status, "cluster_in_sync"), ",")
		if field(status, "cluster_state") != "ok" || field(status, "cluster_voters") != strconv.Itoa(nodeCount) ||
			field(status, "master_link_status") == "down" || !isListed {
			return false
		}
	}
	return true
}

func field(text, name string) string {
	_, rest, _ := strings.Cut(text, name+":")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

func (l *lab) countInLogs(text string) (count int) {
	for _, n := range l.nodes {
		contents, _ := os.ReadFile(filepath.Join(n.folder, "log"))
		count += strings.Count(string(contents), text)
	}
	return count
}
