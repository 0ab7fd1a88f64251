package main

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// A fault ends by itself, and says whether it could be caused. The next may come before the cluster has recovered.
type fault struct {
	name  string
	cause func(*lab, *rand.Rand) bool
}

var failures = []fault{
	{"kill", func(l *lab, r *rand.Rand) bool { return l.crash(r, l.pick(r, 1)...) }},
	{"kill a shard", func(l *lab, r *rand.Rand) bool {
		shard := r.IntN(shards)
		return l.crash(r, l.nodes[shard], l.nodes[shard+shards])
	}},
	{"lose a disk", loseDisk},
	{"pause", pause},
	{"isolate one", func(l *lab, r *rand.Rand) bool { return l.isolate(r, l.pick(r, 1)) }},
	{"isolate several", func(l *lab, r *rand.Rand) bool { return l.isolate(r, l.pick(r, 2+r.IntN(2))) }},
	{"cut a shard one way", func(l *lab, r *rand.Rand) bool {
		from := r.IntN(nodeCount)
		return cut(r, [][2]*node{{l.nodes[from], l.nodes[(from+shards)%nodeCount]}})
	}},
	{"force a failover", func(l *lab, r *rand.Rand) bool { return l.pick(r, 1)[0].ask("CLUSTER", "FAILOVER", "FORCE") == "OK" }},
	{"reshard and kill", func(l *lab, r *rand.Rand) bool {
		sides := l.reshard(r)
		return sides != nil && l.crash(r, sides[r.IntN(2)])
	}},
	{"reshard and isolate", func(l *lab, r *rand.Rand) bool {
		sides := l.reshard(r)
		return sides != nil && l.isolate(r, []*node{sides[r.IntN(2)]})
	}},
}

func (l *lab) pick(random *rand.Rand, count int) (nodes []*node) {
	for _, index := range random.Perm(nodeCount)[:count] {
		nodes = append(nodes, l.nodes[index])
	}
	return nodes
}

// linger lasts less than a node timeout, or more.
func linger(random *rand.Rand) { time.Sleep(between(random, nodeTimeout/4, 2*nodeTimeout)) }

func (l *lab) crash(random *rand.Rand, nodes ...*node) bool {
	for _, n := range nodes {
		n.kill()
	}
	time.Sleep(between(random, 0, nodeTimeout))
	for _, n := range nodes {
		l.start(n)
	}
	return true
}

// loseDisk takes a node's data and leaves its identity. Its shard must have another copy in sync.
func loseDisk(l *lab, random *rand.Rand) bool {
	isCalm := l.isWhole()
	time.Sleep(nodeTimeout / 2)
	if !isCalm || !l.isWhole() {
		return false
	}
	n := l.pick(random, 1)[0]
	n.kill()
	must(os.RemoveAll(filepath.Join(n.folder, "appendonlydir")))
	l.start(n)
	eventually("the cluster is whole after a lost disk", l.isWhole)
	return true
}

func pause(l *lab, random *rand.Rand) bool {
	process := l.pick(random, 1)[0].process.Process
	must(process.Signal(syscall.SIGSTOP))
	linger(random)
	must(process.Signal(syscall.SIGCONT))
	return true
}

func (l *lab) isolate(random *rand.Rand, group []*node) bool {
	var pairs [][2]*node
	for _, outsider := range l.nodes {
		for _, member := range group {
			if !slices.Contains(group, outsider) {
				pairs = append(pairs, [2]*node{member, outsider}, [2]*node{outsider, member})
			}
		}
	}
	return cut(random, pairs)
}

// cut loses what the first of each pair sends to the second, by sending it to a hardware address that nobody has.
func cut(random *rand.Rand, pairs [][2]*node) bool {
	apply := func(verb, rest string) {
		lines := map[*node][]string{}
		for _, pair := range pairs {
			lines[pair[0]] = append(lines[pair[0]], "neighbour "+verb+" "+pair[1].ip+" dev eth0"+rest)
		}
		for n, lines := range lines {
			n.configure(lines...)
		}
	}
	apply("replace", " lladdr 02:00:00:00:00:01 nud permanent")
	linger(random)
	apply("delete", "")
	return true
}

// reshard starts moving a key's slot, and returns the two sides at some step of that.
func (l *lab) reshard(random *rand.Rand) []*node {
	sides := l.pick(random, 2)
	slot, target := sides[0].ask("CLUSTER", "KEYSLOT", keyName(random.IntN(keyCount))), sides[1].ask("CLUSTER", "MYID")
	for _, source := range l.nodes {
		if source.ask("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", target) == "OK" {
			time.Sleep(between(random, 0, 100*time.Millisecond))
			return []*node{source, sides[1]}
		}
	}
	return nil
}
