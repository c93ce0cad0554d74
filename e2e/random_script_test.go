//go:build slow

package e2e

// The traffic of a random history. The seed decides every move, and their order but for races.

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
)

// move is one thing to do. Those at about the same place race.
type move struct {
	place int
	// inTurn is for what happens at AllScale or in the shop, which takes no time and is no operation.
	inTurn bool
	do     func()
}

const (
	placesBetweenOrders = 5
	// So far apart, one move has usually ended before the next begins.
	later   = 60
	workers = 8
)

// percent is true so often.
func (o *randomRun) percent(often int) bool { return o.random.IntN(100) < often }

func (o *randomRun) add(place int, do func()) { o.moves = append(o.moves, move{place: place, do: do}) }

func (o *randomRun) addInTurn(place int, do func()) {
	o.moves = append(o.moves, move{place: place, inTurn: true, do: do})
}

func (o *randomRun) writeScript(operations int) {
	for n := 0; operations > 0; n++ {
		before := len(o.moves)
		place := n * placesBetweenOrders
		order := fmt.Sprint("order", n)
		for i := range []int{1, 1, 1, 1, 1, 2, 2, 3}[o.random.IntN(8)] {
			o.writeCheckout(place+i*o.random.IntN(3*later), order, fmt.Sprintf("checkout%d%c", n, 'a'+i))
		}
		o.writeAround(place, order)
		for _, m := range o.moves[before:] {
			if !m.inTurn {
				operations--
			}
		}
	}
	slices.SortStableFunc(o.moves, func(a, b move) int { return cmp.Compare(a.place, b.place) })
}

func (o *randomRun) writeCheckout(place int, order, id string) {
	c := &history.Checkout{
		ID: id, Order: order, Payer: "payer-" + id, Price: 100_000 + o.random.Int64N(900_000), Test: o.percent(8),
		WebhookNamesOrder: o.percent(70), RegistrationNamesOrder: o.percent(70), Expired: o.percent(12),
	}
	o.history.Checkouts = append(o.history.Checkouts, c)
	o.addInTurn(place, func() { o.showAtAllScale(c, created) })
	paidAt := place + later/2

	// Early, racing its payment, late, very late, or never.
	if when := []int{place, place, place, place, place, paidAt, paidAt + later, paidAt + 3*later, paidAt + 12*later, -1}[o.random.IntN(10)]; when >= 0 {
		for attempt := range 1 + o.random.IntN(2) {
			bySQL := o.percent(25)
			o.add(when+attempt*later, func() { o.register(c, bySQL) })
		}
	}
	if c.Expired {
		o.addInTurn(paidAt, func() { o.showAtAllScale(c, expired) })
		if o.percent(75) {
			return
		}
		paidAt += 2 * later
	}

	cents := (c.Price + 99*o.random.Int64N(2)) / 100
	if o.percent(10) {
		cents -= 500
	}
	for i := range []int{1, 1, 1, 1, 1, 1, 2}[o.random.IntN(7)] {
		p := &history.Payment{Transaction: fmt.Sprint("tx", id[len("checkout"):], i), Cents: cents, Test: c.Test != o.percent(8)}
		c.Payments = append(c.Payments, p)
		o.writePayment(paidAt, c, p)
		paidAt += o.random.IntN(15 * later)
	}
}

func (o *randomRun) writePayment(place int, c *history.Checkout, p *history.Payment) {
	o.addInTurn(place, func() {
		p.PaidAt = o.now()
		o.showAtAllScale(c, confirmed)
	})
	send := func(place int, how spelling) { o.add(place, func() { o.sendWebhook(c, p, how) }) }
	if o.percent(4) {
		o.add(place+o.random.IntN(4*later), func() { o.erase(c) })
	}
	switch fate := o.random.IntN(100); {
	case fate < 10: // lost
		return
	case fate < 15: // overtaken by the API, and by whatever is paid next
		place += 10 * later
	case fate < 25: // it waits in quarantine
		send(place, []spelling{garbled, garbled, stale}[o.random.IntN(3)])
		if o.percent(40) {
			o.add(place+later, func() { o.erase(c) })
		}
		place += 3 * later
	case fate < 27:
		send(place, forged)
	}
	send(place, fresh)
	for range o.random.IntN(3) {
		send(place+o.random.IntN(2)*o.random.IntN(6*later), []spelling{fresh, verbatim, newID}[o.random.IntN(3)])
	}
}

// writeAround adds what the operator and the shop do meanwhile.
func (o *randomRun) writeAround(place int, order string) {
	choice := o.random.IntN(1 << 20)
	for _, chance := range []struct {
		often int
		do    func()
	}{
		{8, o.sendPayout},
		{18, func() { o.decide(choice, order) }},
		{1, o.dismissParked},
		{1, func() { o.replay(choice % 50) }},
		{1, o.retryQuarantine},
	} {
		if o.percent(chance.often) {
			o.add(place, chance.do)
		}
	}
	if o.percent(1) {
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
