package history

import (
	"slices"
	"strings"
	"time"
)

// The three promises about the record.

func validateCommitted(j *judge) {
	for _, s := range j.Steps {
		var found bool
		switch s.Action {
		case Webhook:
			// A retry may have brought a lost row back, so this delivery must be there too.
			found = slices.ContainsFunc(j.rows[s.Checkout], func(r Row) bool { return r.Transaction == s.Transaction }) &&
				slices.ContainsFunc(j.Final.Bodies, func(b Body) bool { return b.WebhookID == s.Body.WebhookID })
		case Payout:
			found = slices.Contains(j.Final.Payouts, s.Body.WebhookID)
		case Register, Create:
			found = slices.Contains(j.Final.Registered, s.Checkout)
		case Decline:
			e, stands := j.events[s.Seqs[0]]
			found = e.Withdrawn || !stands
		case Decide:
			found = slices.ContainsFunc(j.Final.Cases, func(c Case) bool { return c.ClosedBy == s.By }) ||
				slices.ContainsFunc(j.Final.Reopenings, func(r Reopening) bool { return r.ClosedBy == s.By })
		case Reopen:
			found = slices.ContainsFunc(j.Final.Reopenings, func(r Reopening) bool { return r.ReopenedBy == s.By })
		case Refund, Void:
			found = slices.ContainsFunc(j.refunds[s.Checkout], func(r RefundRow) bool { return r.By == s.By })
		default:
			continue
		}
		if j.holds(s) && !found {
			j.fail(s.Checkout, 0, "the %s at %s got %q, and is not in the database", s.Action, clock(s.Begin), s.Result)
		}
	}
}

func validateKept(j *judge) {
	kept := group(j.Final.Bodies, func(b Body) string { return b.WebhookID })
	for _, s := range j.Steps {
		if s.Action != Webhook && s.Action != Payout || s.Result == NoAnswer || j.mayBeUndone(s) {
			continue
		}
		redisAway := j.during(s.Span, RedisAway) || slices.Contains(j.Final.RedisWasLate, s.Body.WebhookID)
		bothAway := strings.HasPrefix(s.Result, "503") && redisAway
		edited := len(kept[s.Body.WebhookID]) > 0 && slices.ContainsFunc(j.steps[s.Checkout], func(s Step) bool { return s.Action == Erase })
		if !bothAway && !edited && !slices.Contains(kept[s.Body.WebhookID], s.Body) {
			j.fail(s.Checkout, 0, "the %s at %s got %q, and its bytes are nowhere", s.Action, clock(s.Begin), s.Result)
		}
	}

	for _, c := range j.Checkouts {
		if slices.ContainsFunc(c.Payments, isConfirmed) && !c.Ended && j.isWatched(c.ID) && len(j.rows[c.ID]) == 0 {
			j.fail(c.ID, 0, "it is registered and paid, and its payment was never recovered")
		}
	}
}

func isConfirmed(p *Payment) bool { return p.Fate == Confirmed }

func validateOnce(j *judge) {
	j.validateRows()
	j.validateAnswers()
	j.validateEvents()
	for _, reader := range []Observer{PullReader, SQLReader, PaymentsReader} {
		j.validateReader(reader)
	}
}

func (j *judge) validateRows() {
	seen := map[string]bool{}
	for _, row := range j.Final.Rows {
		switch p := j.truthOf(row.Checkout, row.Transaction); {
		case p == nil || p.Cents != row.Cents || p.Test != row.Test:
			j.fail(row.Checkout, row.Seq, "row %d is no payment that was made", row.Seq)
		case seen[p.Transaction] || len(j.rows[row.Checkout]) > len(j.checkouts[row.Checkout].Payments):
			j.fail(row.Checkout, row.Seq, "payment %s has a second row, %d", p.Transaction, row.Seq)
		default:
			seen[p.Transaction] = true
		}
	}
}

func (j *judge) validateAnswers() {
	stored := map[string]bool{}
	for _, s := range j.Steps {
		if s.Action == Forgery && s.Result != NoAnswer && !strings.HasPrefix(s.Result, "401") {
			j.fail(s.Checkout, 0, "a forgery got %q", s.Result)
		}
		if s.Action != Webhook || s.Result != "200 stored" || !j.holds(s) {
			continue
		}
		if stored[s.Transaction] {
			j.fail(s.Checkout, 0, "payment %s was twice answered as new", s.Transaction)
		}
		stored[s.Transaction] = true
	}
}

// An event that a restore or a failover takes away may still be on its way to the shop.
const onItsWay = 30 * time.Second

// validateEvents holds each event to what it was when it was given out.
func (j *judge) validateEvents() {
	ids := map[string]bool{}
	for _, e := range j.Final.Events {
		if ids[e.ID] {
			j.fail(e.Checkout, e.Seq, "two events have the id %s", e.ID)
		}
		ids[e.ID] = true
	}
	for _, s := range j.Sightings {
		final, stands := j.events[s.Seq]
		switch {
		case !stands && !j.during(Span{s.End - onItsWay, s.End}, Restore, Failover):
			j.fail(s.Checkout, s.Seq, "the %s saw seq %d, which is gone", s.By, s.Seq)
		case stands && s.By != PaymentsReader && (s.ID != final.ID || s.Match != final.Match):
			j.fail(s.Checkout, s.Seq, "the %s saw seq %d as %s %s, and now it is %s %s", s.By, s.Seq, s.ID, s.Match, final.ID, final.Match)
		}
	}
}

func (j *judge) validateReader(reader Observer) {
	seen := map[int64]bool{}
	var cursor int64
	for _, s := range j.Sightings {
		if s.By != reader {
			continue
		}
		if s.Seq <= cursor {
			j.fail(s.Checkout, s.Seq, "the %s was given seq %d after %d", reader, s.Seq, cursor)
		}
		cursor = s.Seq
		seen[s.Seq] = true
	}
	for _, e := range j.Final.Events {
		if !seen[e.Seq] && (reader != PaymentsReader || e.Type == "payment.received") {
			j.fail(e.Checkout, e.Seq, "the %s missed seq %d", reader, e.Seq)
		}
	}
}
