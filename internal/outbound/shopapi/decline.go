package shopapi

import (
	"context"
	"fmt"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// decline is the shop's word that it will not fulfil an order for a matched event.
func (a *API) decline(c *call) ([]byte, error) {
	seq, err := strconv.ParseInt(c.r.PathValue("seq"), 10, 64)
	if err != nil {
		return nil, badField("seq", "must be the event's seq, which is a whole number, and not its id")
	}
	reason, err := readReason(c)
	if err != nil {
		return nil, err
	}
	var outcome cases.DeclineOutcome
	err = a.query(c, func(ctx context.Context) (err error) {
		outcome, err = a.Cases.Decline(ctx, c.store, seq, reason)
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case outcome == cases.UnknownEvent:
		return nil, &problem{Status: http.StatusNotFound, Field: "seq", Detail: "no event has this seq"}
	case outcome == cases.NotMatched:
		return nil, &problem{Status: http.StatusConflict, Field: "seq", Detail: "this event is not matched, so there is nothing to decline: give the event's own seq, and not data.seq"}
	default:
		return fmt.Appendf(nil, `{"seq":%d,"declined":%t}`, seq, outcome == cases.Declined), nil
	}
}

// readReason takes any text, even one that a shop has cut in the middle of a character, since a refused decline would tell nobody.
func readReason(c *call) (string, error) {
	raw, err := readBytes(c)
	if err != nil {
		return "", err
	}
	var body struct {
		Reason literal `json:"reason"`
	}
	// PHP writes an empty map as [].
	if len(raw) > 0 && string(raw) != "[]" && json.Unmarshal(raw, &body, json.RejectUnknownMembers(true), jsontext.AllowInvalidUTF8(true)) != nil {
		return "", badField("body", `must be empty, or like {"reason": "the order was cancelled"}`)
	}
	return string(body.Reason), nil
}
