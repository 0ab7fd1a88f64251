package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	keyCount    = 12
	clientCount = 2 * keyCount
	pace        = 30 * time.Millisecond
)

func keyName(key int) string { return fmt.Sprintf("key:%d", key) }

// An operation is a GET, or a SET that returns the old value, so that the next one shows any loss.
type operation struct {
	key        int
	written    string // unique; empty for a read
	found      string
	isAnswered bool
	start, end int64
}

type workload struct {
	lab       *lab
	started   time.Time
	clients   []*client
	isStopped atomic.Bool
	running   sync.WaitGroup
}

// A client keeps to one key, and to one node for as long as that serves it: also to a primary that is cut off.
type client struct {
	*workload
	key        int
	address    string
	connection *connection
	isAsking   bool
	operations []operation
}

func startWorkload(lab *lab) *workload {
	w := &workload{lab: lab, started: time.Now()}
	for number := range clientCount {
		c := &client{workload: w, key: number % keyCount, address: lab.nodes[0].address()}
		w.clients = append(w.clients, c)
		w.running.Add(1)
		go func() {
			defer w.running.Done()
			for count := 0; !w.isStopped.Load(); count++ {
				c.attempt([]string{"", fmt.Sprintf("%d-%d", number, count)}[rand.IntN(2)])
				time.Sleep(rand.N(2 * pace))
			}
		}()
	}
	return w
}

// attempt says whether there was an answer.
func (c *client) attempt(written string) bool {
	var err error
	if c.connection == nil {
		if c.connection, err = dial(c.address); err != nil {
			c.moveTo("")
			return false
		}
	}
	if c.isAsking {
		c.isAsking = false
		if _, err = c.connection.call("ASKING"); err != nil {
			c.moveTo("")
			return false
		}
	}
	words := []string{"GET", keyName(c.key)}
	if written != "" {
		words = []string{"SET", keyName(c.key), written, "GET"}
	}
	op := operation{key: c.key, written: written, start: int64(time.Since(c.started))}
	op.found, err = c.connection.call(words...)
	op.isAnswered, op.end = err == nil, int64(time.Since(c.started))
	var refused refusal
	if !errors.As(err, &refused) {
		c.operations = append(c.operations, op)
	}
	if parts := strings.Fields(string(refused)); len(parts) == 3 && parts[0] == "MOVED" {
		c.moveTo(parts[2])
	} else if len(parts) == 3 && parts[0] == "ASK" {
		c.moveTo(parts[2])
		c.isAsking = true
		return c.attempt(written)
	} else if err != nil || rand.IntN(50) == 0 {
		c.moveTo("")
	}
	return op.isAnswered
}

// moveTo takes any node if the address is empty.
func (c *client) moveTo(address string) {
	if c.connection != nil {
		c.connection.Close()
	}
	if address == "" {
		address = c.lab.nodes[rand.IntN(nodeCount)].address()
	}
	c.connection, c.address, c.isAsking = nil, address, false
}

// finish reads every key once more, and returns the history.
func (w *workload) finish() (operations []operation, err error) {
	w.isStopped.Store(true)
	w.running.Wait()
	deadline := time.Now().Add(patience)
	for _, c := range w.clients {
		for err == nil && !c.attempt("") {
			if time.Sleep(pace); time.Now().After(deadline) {
				err = fmt.Errorf("%s is not served after the faults", keyName(c.key))
			}
		}
		operations = append(operations, c.operations...)
	}
	return operations, err
}
