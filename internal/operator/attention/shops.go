package attention

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/forwarding"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// A stray cursor is a seq that a shop pulls from, but that this database has not reached. A shop that pulls keeps
// asking, so a stray cursor last seen longer ago than this is no longer in use.
const unknownCursorCountsFor = 24 * time.Hour

func (f Facts) shops(running int, now time.Time) (found []Concern) {
	for _, d := range f.Destinations {
		shop := "shop " + d.Name
		if d.Name == keyring.DefaultDestination {
			shop = "shop"
		}
		late := d.OldestAt != nil && now.Sub(*d.OldestAt) > reportAfter
		if waiting := d.Backlog + d.Parked; waiting > 0 && (d.Parked > 0 || late || forwarding.Stalled(d)) {
			found = append(found, Concern{
				Topic: Shop, Name: d.Name, Count: waiting, AtLeast: d.BacklogCut, What: plural(waiting, "event") + " undelivered to the " + shop,
				Advice: whyUndelivered(d, running), Command: "receiver forward status", Link: "/forwarding", Over: "The " + shop + " has caught up.",
			})
		}
		if d.FirstHTMLReply != nil {
			found = append(found, Concern{
				Topic: Pages, Name: d.Name, What: fmt.Sprintf("The %s answered with a web page, from seq %d on", shop, *d.FirstHTMLReply),
				Advice: "A bot wall or a maintenance page may have swallowed these events. Let the receiver through, and replay them. " +
					"If the shop did get them: receiver forward dismiss --pages -d " + d.Name,
				Command: fmt.Sprintf("receiver forward replay -d %s --after %d", d.Name, *d.FirstHTMLReply-1), Link: "/forwarding",
			})
		}
		if d.Disputed {
			found = append(found, Concern{
				Topic: Settings, Name: d.Name, What: "Replicas disagree about the " + shop,
				Advice:  "The newest settings are in use, and what only the others want is set aside. Give every replica the same.",
				Command: "receiver forward status", Link: "/forwarding", Over: "Replicas agree about the " + shop + " again.",
			})
		}
	}
	return found
}

func whyUndelivered(d feed.Destination, running int) string {
	switch {
	case !d.Configured && running > 0:
		return "No receiver has it in its settings, so paid orders may be waiting. Put it back, or run: receiver forward remove " + d.Name
	case d.Paused:
		return "Sending is paused, so paid orders may be waiting. Resume it."
	case d.Parked > 0:
		return "The shop refuses these events, so paid orders may be waiting. Look at its log. Nothing is lost."
	default:
		return "The shop has not got these events, so paid orders may be waiting. See that it is up. Nothing is lost."
	}
}

func unknownCursors(seen health.Report, now time.Time) (found []Concern) {
	for _, name := range slices.Sorted(maps.Keys(seen.UnknownCursorAt)) {
		at := seen.UnknownCursorAt[name]
		if !at.After(seen.GoodCursorAt[name]) || now.Sub(at) > unknownCursorCountsFor {
			continue
		}
		shop := "A shop"
		if name != "" {
			shop += " of store " + name
		}
		found = append(found, Concern{
			Topic: Cursor, Name: name, What: shop + " asks for events after a seq that this database has not reached",
			Advice: "It gets none, so paid orders may be waiting. If its cursor is from another database, set it back. " +
				"If this one was restored, run: receiver restored --above SEQ",
			Over: shop + " reads its events again.",
		})
	}
	return found
}
