//go:build slow

package e2e

// Those who watch a random history from outside: the readers of the feed, and a chat server.

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/assert"

	"github.com/allscalereceiver/allscale-receiver/e2e/history"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
)

var markPattern = regexp.MustCompile(`zz(tx\w+?)zz`)

func marksIn(text string) (marks []string) {
	for _, match := range markPattern.FindAllStringSubmatch(text, -1) {
		marks = append(marks, match[1])
	}
	return slices.Compact(marks)
}

func (o *randomRun) readEvent(raw []byte) history.Event {
	var e struct {
		ID, Type string
		Seq      int64
		Data     struct {
			Checkout        string `json:"checkout_intent_id"`
			Order           string `json:"order_id"`
			MatchedBy       string `json:"matched_by"`
			Transaction     string `json:"transaction_id"`
			Match           string
			Seq             int64
			Expected        struct{ Amount decimal.Decimal }
			Test, Withdrawn bool
		}
	}
	assert.NoError(o.t, json.Unmarshal(raw, &e))
	return history.Event{
		ID: e.ID, Type: e.Type, Seq: e.Seq, Checkout: e.Data.Checkout, Order: e.Data.Order,
		Transaction: e.Data.Transaction, Expected: e.Data.Expected.Amount.Shift(4).IntPart(), Test: e.Data.Test, Withdrawn: e.Data.Withdrawn,
		Match: e.Data.Match, MatchedBy: e.Data.MatchedBy, PaymentSeq: e.Data.Seq, Marks: marksIn(string(raw)),
	}
}

const eventsAfter = `
	SELECT json_build_object('id', id, 'seq', seq, 'type', type, 'data', data) FROM allscale.events WHERE seq > $1 ORDER BY seq`

func (o *randomRun) startReaders() {
	o.cursors = map[history.Observer]*atomic.Int64{}
	for reader, read := range map[history.Observer]func(after int64) []json.RawMessage{
		history.SQLReader: func(after int64) []json.RawMessage {
			return look(o, pgx.RowTo[json.RawMessage], eventsAfter+` LIMIT 500`, after)
		},
		history.PaymentsReader: func(after int64) []json.RawMessage {
			return look(o, pgx.RowTo[json.RawMessage], `
				SELECT json_build_object('seq', seq, 'data', p) FROM allscale.payments p WHERE seq > $1 ORDER BY seq LIMIT 500`, after)
		},
		history.PullReader: func(after int64) []json.RawMessage {
			var page struct{ Events []json.RawMessage }
			reply, _ := o.askAPI(http.MethodGet, fmt.Sprint("/v1/events?wait=1&after=", after), "")
			_ = json.Unmarshal(reply.Body, &page) // whatever is no page is no events
			return page.Events
		},
	} {
		cursor := new(atomic.Int64)
		o.cursors[reader] = cursor
		o.repeat(30*time.Millisecond, func() {
			begin := o.now()
			for _, raw := range read(cursor.Load()) {
				s := history.Sighting{Span: history.Span{Begin: begin, End: o.now()}, Event: o.readEvent(raw), By: reader}
				o.note(func(h *history.History) { h.Sightings = append(h.Sightings, s) })
				cursor.Store(s.Seq)
			}
		})
	}
}

var (
	allCases    = regexp.MustCompile(`(\d+) cases need you`)
	shownCase   = regexp.MustCompile(`receiver cases show (\d+)`)
	countedKind = regexp.MustCompile(`(?m)^• (\d+) (.+)$`)
)

// takeMessage is the chat server behind NOTIFY_URL.
func (o *randomRun) takeMessage(_ http.ResponseWriter, r *http.Request) {
	var body struct{ Text string }
	if json.NewDecoder(r.Body).Decode(&body) != nil {
		return // its sender was killed
	}
	m := history.Message{At: o.now(), Counted: map[string]int{}, Marks: marksIn(body.Text)}
	for _, match := range shownCase.FindAllStringSubmatch(body.Text, -1) {
		id, _ := strconv.ParseInt(match[1], 10, 64)
		m.Shown = append(m.Shown, id)
	}
	for _, match := range countedKind.FindAllStringSubmatch(body.Text, -1) {
		for _, kind := range casework.Kinds {
			if kind.Counted == match[2] {
				m.Counted[string(kind.Name)], _ = strconv.Atoi(match[1])
			}
		}
	}
	// The last release has no words for a declined case, and counts it only in the headline.
	if match := allCases.FindStringSubmatch(body.Text); match != nil && o.release == lastRelease {
		if rest, _ := strconv.Atoi(match[1]); rest > len(m.Shown) {
			for _, count := range m.Counted {
				rest -= count
			}
			m.Counted["declined"] += rest
		}
	}
	o.note(func(h *history.History) { h.Messages = append(h.Messages, m) })
}

// allowNextMessage stands for the pause between two messages, by forgetting when the last ones went.
func (o *randomRun) allowNextMessage() {
	_ = o.execute(`
		WITH quickly AS (SELECT set_config('synchronous_commit', 'off', true))
		UPDATE allscale.notices SET told = (told::jsonb - 'sent' - 'tried_at')::json FROM quickly WHERE told::jsonb ? 'tried_at'`)
}
