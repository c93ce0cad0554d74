//go:build slow

package e2e

// The shop of a random history. It keeps its own orders and its own ledger, and fails now and then.

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// mood is how the shop answers.
type mood int32

const (
	moody mood = iota // it refuses now and then
	refusing
	hanging
	willing
)

func (m mood) String() string { return []string{"moody", "refusing", "hanging", "willing"}[m] }

// slowFor is how long the shop refuses a slow order's events. Much can happen to the payment meanwhile.
const slowFor = 5 * time.Second

type shopOrder struct {
	history.Order
	// isAttended is true if a person deals with its cases.
	isAttended, isSlow bool
	checkouts          int // in the script so far

	// randomRun.mu guards the rest.
	asked     int64
	paidBy    string
	cancelled bool
	slowUntil time.Duration
	// declined is the last event that the shop declined, in the database's era declinedIn.
	declined   *history.Event
	declinedIn int64
}

// take is the shop's rule, for an event that asks it to ship.
func (order *shopOrder) take(rule history.Rule, e history.Event) history.EntryKind {
	forSale := order.paidBy == "" && !order.cancelled
	priceIsRight := order.asked != 0 && e.Expected == order.asked || e.IsAccepted()
	switch {
	case order.paidBy == e.Checkout, rule == history.Trusting && order.paidBy != "":
		return history.PassedOver
	case rule == history.Trusting, forSale && !e.Withdrawn && priceIsRight:
		order.paidBy = e.Checkout
		return history.Shipped
	default:
		return history.Declined
	}
}

// change is what the customer or the shop does to an order. Once that is paid, it stays as it is.
func (o *randomRun) change(order *shopOrder, kind history.EntryKind, price int64) {
	o.note(func(h *history.History) {
		if order.paidBy != "" {
			return
		}
		switch kind {
		case history.CartChanged:
			order.asked = 0
		case history.PriceAsked:
			order.asked = price
		case history.Cancelled:
			order.cancelled = true
		case history.PaidByCard:
			order.paidBy = "card"
		}
		h.Ledger = append(h.Ledger, history.Entry{At: o.now(), Order: order.ID, Kind: kind, Price: price})
	})
}

func (o *randomRun) answerAsTheShop(e event, w http.ResponseWriter, r *http.Request) int {
	now := mood(o.mood.Load())
	signedAt, _ := strconv.ParseInt(r.Header.Get("Webhook-Timestamp"), 10, 64)
	s := history.Sighting{
		Span: history.Span{Begin: time.Unix(signedAt, 0).Sub(o.began), End: o.now()}, Event: o.readEvent(e.raw), By: history.Shop,
		Refused:     now == refusing || now == hanging || now == moody && rand.IntN(30) == 0,
		FromRelease: r.Header.Get("Accept") == "", // which it never sent
	}
	if !s.Refused && s.AsksToShip() {
		s.Refused = !o.handle(s, now)
	}
	o.note(func(h *history.History) { h.Sightings = append(h.Sightings, s) })
	switch {
	case now == hanging:
		<-r.Context().Done()
	case s.Refused:
		http.Error(w, "no such customer: "+markPattern.FindString(string(e.raw)), http.StatusInternalServerError)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
	return 0
}

// handle is false if the event must come again.
func (o *randomRun) handle(s history.Sighting, now mood) (done bool) {
	var did history.EntryKind
	var declinedBefore *history.Event
	era := o.person.era.Load()
	o.note(func(h *history.History) {
		order := o.orders[s.Order]
		if s.Order == "" {
			order = o.checkouts[s.Checkout].order
		}
		order.slowUntil = cmp.Or(order.slowUntil, o.now()+slowFor)
		if order.isSlow && o.now() < order.slowUntil {
			return
		}
		did = order.take(h.Rule, s.Event)
		h.Ledger = append(h.Ledger, history.Entry{At: o.now(), Order: order.ID, Kind: did, For: s})
		if did == history.Declined {
			order.declined = &s.Event
			order.declinedIn = era
		}
		if order.declinedIn == era {
			declinedBefore = order.declined
		}
	})
	// A copy of an old decline may arrive when the order has become another payment's.
	if did == history.Shipped && now == moody && declinedBefore != nil && rand.IntN(2) == 0 {
		o.decline(*declinedBefore)
	}
	if did != history.Declined {
		return did != ""
	}
	// A shop that fails just after a decline gets the event again, when the order may be another payment's.
	failsAfterwards := now == moody && !s.Withdrawn && rand.IntN(2) == 0
	return o.decline(s.Event) && !failsAfterwards
}

func (o *randomRun) decline(e history.Event) (answered bool) {
	s := history.Step{Action: history.Decline, Checkout: e.Checkout, Seqs: []int64{e.Seq}, Marks: e.Marks}
	reason := "the order has changed"
	for _, transaction := range e.Marks {
		reason += ", says " + mark(&history.Payment{Transaction: transaction})
	}
	if rand.IntN(3) == 0 {
		s.How = history.BySQL
	}
	const noDataFound = "P0002"
	result := o.step(s, func(*history.Step) string {
		if s.How != history.BySQL {
			_, result := o.askAPI(http.MethodPost, fmt.Sprintf("/v1/events/%d/decline", e.Seq), fmt.Sprintf(`{"reason":%q}`, reason))
			return result
		}
		err := o.execute(`SELECT allscale.decline_event($1, $2)`, e.Seq, reason)
		if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal != nil && refusal.Code == noDataFound {
			return "404"
		}
		return resultOf(err)
	})
	return result == history.Done || result == "200" || result == "404"
}

func resultOf(err error) string {
	if err != nil {
		return history.NoAnswer
	}
	return history.Done
}

// shopCheckout is a checkout of the script. It has an ID once the shop has made it.
type shopCheckout struct {
	*history.Checkout
	order *shopOrder
	name  string
	// cents is what AllScale asks the payer for.
	cents int64
	// isRealMoney is true if neither it nor any of its payments is a test.
	isRealMoney bool
	// isOwn is true if the shop creates it at AllScale. If it isUnknown, AllScale's API has no record of that.
	isOwn, isUnknown bool
	// A person's choices for it come from the seed, and from how often its cases have been visited.
	seed   uint64
	visits atomic.Uint64

	// sequel happens once a person has seen a case of the kind sequelTo, and has had a say.
	sequel   func()
	sequelTo string

	// ready is closed by the last of AllScale's moves that the script has so far, which is at the place readyAt.
	ready   chan struct{}
	readyAt int
}

func (c *shopCheckout) priceAsText() string { return decimal.New(c.Price, -4).StringFixed(4) }

// keep gives a checkout its id, unless the shop already has that checkout.
func (o *randomRun) keep(c *shopCheckout, id string) {
	o.note(func(h *history.History) {
		if o.checkouts[id] == nil {
			c.ID = id
			o.checkouts[id] = c
			h.Checkouts = append(h.Checkouts, c.Checkout)
		}
	})
}

// create asks the receiver for a checkout. While that is away, the shop goes to AllScale itself.
func (o *randomRun) create(c *shopCheckout, description string) {
	var reply sample.Reply
	o.step(history.Step{Action: history.Create, Order: c.Order, Price: c.Price}, func(s *history.Step) (result string) {
		reply, result = o.askAPI(http.MethodPost, "/v1/checkouts/default", fmt.Sprintf(
			`{"order_id":%q,"price":{"amount":%q,"currency":"USD"},"test":%t,"description":%q}`, c.Order, c.priceAsText(), c.Test, description))
		var made struct {
			ID string `json:"checkout_intent_id"`
		}
		if json.Unmarshal(reply.Body, &made) == nil && made.ID != "" {
			s.Checkout = made.ID
			o.keep(c, made.ID)
		}
		return result
	})
	if reply.Status == 0 || reply.Status >= http.StatusInternalServerError {
		o.createAtAllScale(c)
		o.register(c, false)
	}
}

func (o *randomRun) createAtAllScale(c *shopCheckout) {
	o.keep(c, c.name)
	if !c.isUnknown {
		o.showUnpaid(c, created)
	}
}

func (o *randomRun) register(c *shopCheckout, bySQL bool) (result string) {
	s := history.Step{Action: history.Register, Checkout: c.ID}
	var order string
	if c.RegistrationNamesOrder {
		order = c.Order
	}
	if bySQL {
		s.How = history.BySQL
	}
	return o.step(s, func(*history.Step) string {
		if bySQL {
			return resultOf(o.execute(`SELECT allscale.expect_payment('default', $1, $2, $3::text::numeric, 'USD', $4)`, c.ID, order, c.priceAsText(), c.Test))
		}
		_, result := o.askAPI(http.MethodPut, "/v1/checkouts/default/"+c.ID,
			fmt.Sprintf(`{"order_id":%q,"price":{"amount":%q,"currency":"USD"},"test":%t}`, order, c.priceAsText(), c.Test))
		return result
	})
}
