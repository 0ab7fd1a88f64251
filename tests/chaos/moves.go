package main

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"
)

// How many slots without a client's key go to and fro atomically, to keep the config epochs rising.
const spareSlots = 8

// mixedMoves are the faults of a run in which no node fails, so that even an asynchronous cluster must lose nothing.
var mixedMoves = []fault{
	{"move key by key beside atomic moves", moveBothWays},
	{"move atomically", func(l *lab, r *rand.Rand) bool { return l.reshard(r) != nil && l.finishAtomicMoves() }},
}

// moveBothWays moves a key's slot as redis-cli does, while its source takes other slots from its target atomically.
func moveBothWays(l *lab, random *rand.Rand) bool {
	key := keyName(random.IntN(keyCount))
	slot := l.nodes[0].ask("CLUSTER", "KEYSLOT", key)
	source, target := l.owner(slot), l.nodes[random.IntN(shards)]
	if source == nil || source == target {
		return false
	}
	sourceID, targetID := source.ask("CLUSTER", "MYID"), target.ask("CLUSTER", "MYID")
	spare := l.spareSlotsOf(target)

	var atomic sync.WaitGroup
	atomic.Add(1)
	go func() {
		defer atomic.Done()
		for _, slot := range spare {
			target.ask("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", sourceID)
			time.Sleep(5 * time.Millisecond)
		}
	}()
	time.Sleep(between(random, 0, 20*time.Millisecond))
	mustAnswer(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", sourceID)
	mustAnswer(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", targetID)
	mustAnswer(source, "MIGRATE", target.ip, "6379", key, "0", "5000")
	mustAnswer(target, "CLUSTER", "SETSLOT", slot, "NODE", targetID)
	mustAnswer(source, "CLUSTER", "SETSLOT", slot, "NODE", targetID)
	atomic.Wait()
	return l.finishAtomicMoves()
}

// owner returns the primary that has the slot in its own view.
func (l *lab) owner(slot string) *node {
	number, err := strconv.Atoi(slot)
	must(err)
	for _, n := range l.nodes[:shards] {
		if n.slots()[number] {
			return n
		}
	}
	return nil
}

func (l *lab) spareSlotsOf(n *node) (spare []string) {
	isTaken := map[string]bool{}
	for key := range keyCount {
		isTaken[n.ask("CLUSTER", "KEYSLOT", keyName(key))] = true
	}
	for number := range n.slots() {
		if slot := strconv.Itoa(number); !isTaken[slot] && len(spare) < spareSlots {
			spare = append(spare, slot)
		}
	}
	return spare
}

func (n *node) slots() map[int]bool {
	slots := map[int]bool{}
	for _, line := range strings.Split(n.ask("CLUSTER", "NODES"), "\n") {
		if !strings.Contains(line, "myself") {
			continue
		}
		for _, word := range strings.Fields(line)[8:] {
			first, last, isRange := strings.Cut(word, "-")
			if !isRange {
				last = first
			}
			from, err := strconv.Atoi(first)
			to, _ := strconv.Atoi(last)
			for slot := from; err == nil && slot <= to; slot++ {
				slots[slot] = true
			}
		}
	}
	return slots
}

func (l *lab) finishAtomicMoves() bool {
	for _, n := range l.nodes[:shards] {
		eventually("the atomic moves end", func() bool {
			jobs := n.ask("CLUSTER", "GETSLOTMIGRATIONS")
			finished := strings.Count(jobs, "state success") + strings.Count(jobs, "state failed")
			return finished == strings.Count(jobs, " state ")
		})
	}
	return true
}

func mustAnswer(n *node, words ...string) {
	c, err := dial(n.address())
	must(err)
	defer c.Close()
	_, err = c.call(words...)
	must(err)
}
