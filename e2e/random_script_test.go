//go:build slow

package e2e

// The traffic of a random history. The seed decides every move, and their order but for races.

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// move is one thing to do. Those at about the same place race.
type move struct {
	place int
	// inTurn is for what happens in the shop, and takes no time.
	inTurn bool
	// isOperation is true of a request or a command.
	isOperation bool
	do          func()
}

const (
	placesBetweenOrders = 5
	// So far apart, one move has usually ended before the next begins.
	later   = 60
	workers = 8
)

type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

// percent is true so often.
func (d dice) percent(often int) bool { return d.IntN(100) < often }

func anyOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func (o *randomRun) add(place int, do func()) {
	o.moves = append(o.moves, move{place: place, isOperation: true, do: do})
}

func (o *randomRun) addInTurn(place int, do func()) {
	o.moves = append(o.moves, move{place: place, inTurn: true, do: do})
}

// addFor adds an operation on a checkout. It waits for all that AllScale does to that checkout earlier in the script,
// and is left out if the shop got no checkout.
func (o *randomRun) addFor(c *shopCheckout, place int, do func()) {
	ready := c.ready
	o.add(max(place, c.readyAt), func() {
		if <-ready; c.ID != "" {
			do()
		}
	})
}

// addAtAllScale adds a change of a checkout's status, for which its later moves wait.
func (o *randomRun) addAtAllScale(c *shopCheckout, place int, do func()) {
	before := c.ready
	done := make(chan struct{})
	c.ready = done
	c.readyAt = max(place, c.readyAt)
	o.moves = append(o.moves, move{place: c.readyAt, do: func() {
		defer close(done)
		if <-before; c.ID != "" {
			do()
		}
	}})
}

// scriptedPercent of the operations are in the script. The shop and the person add the rest as they go.
const scriptedPercent = 80

func (o *randomRun) writeScript(operations int) {
	operations = operations * scriptedPercent / 100
	for n := 0; operations > 0; n++ {
		before := len(o.moves)
		o.writeOrder(n*placesBetweenOrders, n)
		o.writeAround(n * placesBetweenOrders)
		for _, m := range o.moves[before:] {
			if m.isOperation {
				operations--
			}
		}
	}
	slices.SortStableFunc(o.moves, func(a, b move) int { return cmp.Compare(a.place, b.place) })
}

// writeAround adds what the operator and the shop do meanwhile.
func (o *randomRun) writeAround(place int) {
	choice := o.random.IntN(1 << 20)
	for _, chance := range []struct {
		often int
		do    func()
	}{
		{8, o.sendPayout},
		{1, o.dismissParked},
		{1, func() { o.replay(choice % 50) }},
		{1, o.retryQuarantine},
	} {
		if o.random.percent(chance.often) {
			o.add(place, chance.do)
		}
	}
	if o.random.percent(1) {
		bad := []mood{refusing, hanging}[choice%2]
		o.addInTurn(place, func() { o.mood.Store(int32(bad)) })
		o.addInTurn(place+later, func() { o.mood.Store(int32(moody)) })
	}
}

// traffic makes the next moves of the script, spread over at least some time, and calls halfway in their midst.
func (o *randomRun) traffic(moves int, over time.Duration, halfway func()) {
	batch := o.moves[:min(moves, len(o.moves))]
	o.moves = o.moves[len(batch):]
	reached := make(chan struct{})
	reach := sync.OnceFunc(func() { close(reached) })
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		defer reach()
		places := make(chan struct{}, workers)
		start := time.Now()
		for i, m := range batch {
			time.Sleep(time.Until(start.Add(over * time.Duration(i) / time.Duration(len(batch)))))
			if i == len(batch)/2 {
				reach()
			}
			if m.inTurn {
				m.do()
				continue
			}
			places <- struct{}{}
			running.Go(func() { m.do(); <-places })
		}
	})
	<-reached
	halfway()
}
