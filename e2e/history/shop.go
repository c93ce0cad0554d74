package history

import (
	"slices"
	"time"
)

// The promises about what the shop is sent, and about erasure.

// The docs give a sender two seconds. The third is for a busy machine, between deciding on a request and signing it.
const senderHearsWithin = 3 * time.Second

func validateHeard(j *judge) {
	sent := group(j.Sightings, func(s Sighting) int64 { return s.Seq })
	dismissals := map[int64][]Step{}
	var replays []Step
	for _, s := range j.Steps {
		if s.Action == Replay {
			replays = append(replays, s)
		}
		if s.Action == Dismiss {
			for _, seq := range s.Seqs {
				dismissals[seq] = append(dismissals[seq], s)
			}
		}
	}

	for _, e := range j.Final.Events {
		heard := slices.ContainsFunc(sent[e.Seq], func(s Sighting) bool { return s.By == Shop && !s.Refused })
		if dismissed := len(dismissals[e.Seq]) > 0 && slices.Contains(j.Final.Dismissed, e.Seq); !heard && !dismissed {
			j.fail(e.Checkout, e.Seq, "the shop never got seq %d, which is not dismissed", e.Seq)
		}
		for _, dismissal := range dismissals[e.Seq] {
			for _, s := range sent[e.Seq] {
				replayed := slices.ContainsFunc(replays, func(r Step) bool { return r.Seqs[0] < e.Seq && r.overlaps(Span{dismissal.Begin, s.End}) })
				if s.By == Shop && j.holds(dismissal) && j.shouldHaveHeard(s, dismissal) && !replayed {
					j.fail(e.Checkout, e.Seq, "seq %d was dismissed at %s, and sent at %s", e.Seq, clock(dismissal.End), clock(s.Begin))
				}
			}
		}
	}
}

// shouldHaveHeard is true if whoever gave an event out had to know of a command by then.
func (j *judge) shouldHaveHeard(s Sighting, command Step) bool {
	if s.By != Shop {
		return s.Begin > command.End
	}
	// The last release sends from memory. A replica may be frozen in the middle of a request.
	return s.Begin > command.End+senderHearsWithin && !s.FromRelease && !j.during(Span{s.Begin - senderHearsWithin, s.End}, Frozen)
}

func validateErased(j *judge) {
	erasures := j.erasures()
	for _, trace := range j.Final.Traces {
		erasure, erased := erasures[trace.Mark]
		reply := trace.Table == "parked_events" || trace.Table == "destinations"
		excused := reply && j.during(Span{erasure.Begin, never}, Mixed)
		if erased && !excused && !j.isLaterNote(trace, erasure.Checkout) {
			j.fail(erasure.Checkout, 0, "the payer of %s was erased at %s, and is in %s", trace.Mark, clock(erasure.End), trace.Table)
		}
	}
	for _, s := range j.Sightings {
		for _, mark := range s.Marks {
			if erasure, erased := erasures[mark]; erased && j.shouldHaveHeard(s, erasure) {
				j.fail(s.Checkout, s.Seq, "the payer of %s was erased at %s, and given to the %s at %s", mark, clock(erasure.End), s.By, clock(s.Begin))
			}
		}
	}
}

// isLaterNote is true if a person may have written the payer's name down after an erasure. To erase that user
// again does not find such a note, since the payment no longer names the user.
func (j *judge) isLaterNote(trace Trace, checkout string) bool {
	steps := j.steps[checkout]
	paidAt := j.truthOf(checkout, trace.Mark).PaidAt
	followsAnErasure := func(note Step) bool {
		return slices.ContainsFunc(steps, func(s Step) bool { return s.Action == Erase && s.overlaps(Span{paidAt, note.End}) })
	}
	return slices.Contains([]string{"cases", "reopenings", "refunds"}, trace.Table) &&
		slices.ContainsFunc(steps, func(s Step) bool { return s.By != "" && slices.Contains(s.Marks, trace.Mark) && followsAnErasure(s) })
}

// erasures gives each payment's first that began when Postgres had a webhook of it. What comes later is new.
func (j *judge) erasures() map[string]Step {
	erasures := map[string]Step{}
	for _, erasure := range j.Steps {
		if erasure.Action != Erase || !j.holds(erasure) {
			continue
		}
		for _, s := range j.steps[erasure.Checkout] {
			_, earlier := erasures[s.Transaction]
			if s.Action == Webhook && isInPostgres(s) && !j.mayBeUndone(s) && s.End < erasure.Begin && !earlier {
				erasures[s.Transaction] = erasure
			}
		}
	}
	return erasures
}

// isInPostgres is true of a webhook whose answer says that it is a row, or in quarantine.
func isInPostgres(webhook Step) bool {
	return slices.Contains([]string{"200 stored", "200 duplicate", "409 payment_conflict", "422 invalid_payload"}, webhook.Result)
}
