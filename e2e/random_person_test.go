//go:build slow

package e2e

// The person of a random history, who decides cases, refunds payments, and takes some of that back.

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

type person struct {
	// visited has each openCase that has been taken up, and busy counts the visits that are not over.
	visited sync.Map
	busy    atomic.Int64

	// A database that goes back gives out the ids of cases and refunds again. So a new era begins, and the person
	// drops the ids of the old one.
	eraMu sync.RWMutex
	era   atomic.Int64
}

func (o *randomRun) whileIDsAreReused(goBack func()) {
	o.person.eraMu.Lock()
	defer o.person.eraMu.Unlock()
	defer o.person.era.Add(1)
	goBack()
}

type openCase struct {
	ID                    int64
	Kind, Checkout, Order string
}

// errand is a person's dealings with one checkout.
type errand struct {
	*randomRun
	c      *shopCheckout
	choice dice
	era    int64
}

// lookAtCases takes up each new case, beside the others.
func (o *randomRun) lookAtCases() {
	o.person.busy.Add(1)
	defer o.person.busy.Add(-1)
	era := o.person.era.Load()
	for _, open := range look(o, pgx.RowToStructByPos[openCase], `
		SELECT id, kind, checkout_intent_id, coalesce(order_id, '') FROM allscale.cases WHERE closed_at IS NULL AND checkout_intent_id IS NOT NULL`) {
		if _, visited := o.person.visited.LoadOrStore(open, true); visited {
			continue
		}
		var c *shopCheckout
		var sequel func()
		o.note(func(*history.History) {
			if c = o.checkouts[open.Checkout]; c != nil && c.sequelTo == open.Kind {
				sequel = c.sequel
				c.then("", nil)
			}
		})
		if c == nil || sequel == nil && !c.order.isAttended {
			continue
		}
		o.person.busy.Add(1)
		o.running.Go(func() {
			defer o.person.busy.Add(-1)
			errand{o, c, newDice(c.seed, c.visits.Add(1)), era}.visit(open, sequel)
		})
	}
}

func (e errand) visit(open openCase, sequel func()) {
	if sequel == nil || e.choice.percent(65) {
		e.decide(open)
	}
	if sequel != nil {
		sequel()
	}
	switch afterwards := e.choice.IntN(100); {
	case afterwards < 20:
		e.act(history.Step{Action: history.Reopen, Case: open.ID}, "cases", "reopen", fmt.Sprint(open.ID))
	case afterwards < 30, afterwards < 70 && open.Kind == "declined": // the shop's reason names the payer
		e.erase(e.c)
	}
	if e.choice.percent(25) { // if it is open again, or still
		e.person.visited.Delete(open)
	}
}

func (e errand) decide(open openCase) {
	closeAs := func(how string, s history.Step, flags ...string) {
		s.Action = history.Decide
		s.Order = open.Order
		e.act(s, slices.Concat([]string{"cases", "close", fmt.Sprint(open.ID), "--as=" + how}, flags)...)
	}
	accept := func(flags ...string) {
		e.act(history.Step{Action: history.Decide}, slices.Concat([]string{"cases", "accept", fmt.Sprint(open.ID)}, flags)...)
	}
	ignore := func() { closeAs("ignored", history.Step{}) }
	fulfil := func() { closeAs("fulfilled", history.Step{}) }
	refundAll := func() {
		closeAs("refunded", history.Step{})
		e.perhapsVoid()
	}
	refundSome := func() {
		cents := e.c.cents / 20
		closeAs("refunded", history.Step{Cents: cents}, "--amount="+centsAsText(cents))
		e.perhapsVoid()
	}
	acceptHere := func() { accept() }
	acceptElsewhere := func() {
		accept(anyOf(e.choice, []string{"--order=" + e.otherOrder()}, []string{"--order=" + e.otherOrder(), "--force"})...)
	}
	refundPayment := func() { e.refundPayment(e.c, e.choice) }

	// The person keeps to the advice of docs/cases.md: no order is fulfilled for test coins, or for an excess.
	decisions := []func(){ignore, refundAll, refundAll, refundSome}
	hasPayment := !slices.Contains([]string{"funds_held", "in_review", "quarantined"}, open.Kind)
	mayShip := e.c.isRealMoney && open.Kind != "overpaid"
	if hasPayment {
		decisions = append(decisions, refundPayment, refundPayment)
	}
	if mayShip {
		decisions = append(decisions, fulfil, fulfil)
	}
	if mayShip && hasPayment && open.Kind != "conflict" {
		decisions = append(decisions, acceptHere, acceptHere, acceptElsewhere, acceptElsewhere)
	}

	// Two people may act at once.
	var colleague sync.WaitGroup
	defer colleague.Wait()
	if hasPayment && e.choice.percent(10) {
		choice := newDice(e.choice.Uint64(), 0)
		colleague.Go(func() { e.refundPayment(e.c, choice) })
	}
	anyOf(e.choice, decisions...)()
}

// otherOrder is one of the newest real orders, and most often an unpaid one.
func (e errand) otherOrder() string {
	orders := []string{e.c.Order}
	paidToo := e.choice.percent(25)
	e.note(func(h *history.History) {
		for _, c := range h.Checkouts[max(len(h.Checkouts)-40, 0):] {
			if !c.Test && (paidToo || e.orders[c.Order].paidBy == "") {
				orders = append(orders, c.Order)
			}
		}
	})
	return anyOf(e.choice, orders...)
}

// refundPayment refunds a checkout's newest payment: whole, in parts, twice at once, or for more than was paid.
func (o *randomRun) refundPayment(c *shopCheckout, choice dice) {
	e := errand{o, c, choice, o.person.era.Load()}
	seqs := look(o, pgx.RowTo[string], `SELECT seq::text FROM allscale.payments p WHERE checkout_intent_id = $1 ORDER BY p.seq DESC`, c.ID)
	seq := append(seqs, "0")[0]
	const whole = 0
	most := c.cents * 3 / 5
	var together sync.WaitGroup
	for _, cents := range anyOf(choice, []int64{whole}, []int64{whole}, []int64{whole}, []int64{most}, []int64{most, most}, []int64{whole, most}, []int64{c.cents * 3}) {
		args := []string{"refund", seq, "--yes"}
		if cents != whole {
			args = append(args, "--amount="+centsAsText(cents))
		}
		together.Go(func() { e.act(history.Step{Action: history.Refund, Cents: cents}, args...) })
	}
	together.Wait()
	e.perhapsVoid()
}

func (e errand) perhapsVoid() {
	if !e.choice.percent(25) {
		return
	}
	ids := look(e.randomRun, pgx.RowTo[string], `SELECT id::text FROM allscale.refunds WHERE checkout_intent_id = $1 AND voids IS NULL`, e.c.ID)
	if len(ids) > 0 {
		e.act(history.Step{Action: history.Void}, "refund", "--void", anyOf(e.choice, ids...))
	}
}

// act runs a command under a name of its own, with a note that names the payer.
func (e errand) act(s history.Step, args ...string) {
	e.person.eraMu.RLock()
	defer e.person.eraMu.RUnlock()
	if e.era != e.person.era.Load() {
		return
	}
	s.Checkout = e.c.ID
	s.How = strings.Join(args, " ")
	s.By = "by-" + sample.RandomHex(6)
	note := "asked by the payer"
	e.note(func(*history.History) {
		if len(e.c.Payments) > 0 {
			s.Marks = []string{e.c.Payments[0].Transaction}
			note += ", " + mark(e.c.Payments[0])
		}
	})
	e.step(s, func(s *history.Step) string {
		result := e.run(slices.Concat(args, []string{"--by", s.By, "--note", note})...)
		s.FeedAt = append(look(e.randomRun, pgx.RowTo[int64], `SELECT seq FROM allscale.events ORDER BY seq DESC LIMIT 1`), 0)[0]
		return result
	})
}
