package main

import (
	"time"

	"github.com/anishathalye/porcupine"
)

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		isPossible := !op.isAnswered || op.found == state
		if op.written != "" {
			state = op.written
		}
		return isPossible, state
	},
}

// check returns the keys whose histories are not linearizable.
//
// A write without an answer may take effect at any later time, or never. If nobody found its value, it can be left out.
// Otherwise it took effect before the first that did had ended.
func check(operations []operation) (broken []string, undecided bool) {
	firstFound := map[string]int64{}
	for _, op := range operations {
		if end, isKnown := firstFound[op.found]; op.isAnswered && op.found != "" && (!isKnown || op.end < end) {
			firstFound[op.found] = op.end
		}
	}
	var histories [keyCount][]porcupine.Operation
	for _, op := range operations {
		if end, isFound := firstFound[op.written]; !op.isAnswered && isFound {
			op.end = max(end, op.start)
		} else if !op.isAnswered {
			continue
		}
		histories[op.key] = append(histories[op.key], porcupine.Operation{Input: op, Call: op.start, Return: op.end})
	}
	for key, history := range histories {
		switch porcupine.CheckOperationsTimeout(register, history, time.Minute) {
		case porcupine.Illegal:
			broken = append(broken, keyName(key))
		case porcupine.Unknown:
			undecided = true
		}
	}
	return broken, undecided
}
