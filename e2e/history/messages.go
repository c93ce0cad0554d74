package history

import (
	"cmp"
	"slices"
	"time"
)

// validateTold fails unless each open case was in a message, and no message named a payer.
//
// A message shows a few cases in full, and counts the others by kind. So each open case that no message showed needs a
// place of its own in the count of a message that came after it had opened. A place may really have been that of a case
// which has been closed since, so a missing case is found for sure only among the last ones.
func validateTold(j *judge) {
	unshown := slices.DeleteFunc(slices.Clone(j.Final.Cases), func(c Case) bool { return c.Resolution != "" || j.wasShown(c) })
	slices.SortFunc(unshown, func(a, b Case) int { return cmp.Compare(b.NewsAt, a.NewsAt) })
	taken := map[string]int{}
	for _, c := range unshown {
		if taken[c.Kind] < j.placesSince(c.NewsAt, c.Kind) {
			taken[c.Kind]++
		} else {
			j.fail(c.Checkout, 0, "case %d, %s, opened at %s, and no message had it", c.ID, c.Kind, clock(c.NewsAt))
		}
	}

	for _, m := range j.Messages {
		if len(m.Marks) > 0 {
			j.fail("", 0, "the message at %s names the payer of %s", clock(m.At), m.Marks[0])
		}
	}
	if !j.Final.PersonIsNeeded && slices.ContainsFunc(j.Final.Cases, func(c Case) bool { return c.Resolution == "" }) {
		j.fail("", 0, "a case is open, and status says that all is well")
	}
}

func (j *judge) wasShown(c Case) bool {
	return slices.ContainsFunc(j.Messages, func(m Message) bool { return m.At > c.NewsAt && slices.Contains(m.Shown, c.ID) })
}

// placesSince is how many cases of a kind the messages have counted, and not shown.
func (j *judge) placesSince(since time.Duration, kind string) (places int) {
	for _, m := range j.Messages {
		if m.At <= since || m.Counted[kind] == 0 {
			continue
		}
		places += m.Counted[kind]
		for _, c := range j.Final.Cases {
			// After a restore, a later case may have the id of one that was shown.
			if c.Kind == kind && c.OpenedAt < m.At && slices.Contains(m.Shown, c.ID) {
				places--
			}
		}
	}
	return places
}
