package console

import (
	"context"
	"net/http"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

func (c *Console) browseCases(ctx context.Context, q query, limit int) (backoffice.Findings[backoffice.Case], error) {
	filter := q.common()
	filter.Coin = ""
	filter.Kind = q.Kind
	filter.Open = !q.all
	return whole(backoffice.CaseList.Browse(ctx, c.Queries, filter, q.before, limit))
}

type casePage struct {
	backoffice.Case
	Story casework.Story
	buttons
}

func (c *Console) loadCase(r *http.Request, b buttons) (page casePage, err error) {
	page.buttons = b
	page.Case, err = c.Queries.Case(r.Context(), pathID(r))
	if err != nil {
		return page, err
	}
	page.Story, err = c.Stories.OfCase(r.Context(), page.Case)
	return page, err
}

var decisionTitles = map[cases.Resolution]string{
	cases.Accepted:  "Accept the payment",
	cases.Fulfilled: "Close as fulfilled by hand",
	cases.Refunded:  "Close as refunded",
	cases.Ignored:   "Close as ignored",
}

func (c *Console) decide(id int64, f form) (a action, err error) {
	d := cases.Decision{
		Resolution: cases.Resolution(f.Get("resolution")), Author: f.author(),
		Order: f.text("order"), Force: f.Has("force"), SeenReopenings: f.seenReopenings(),
	}
	d.Transfer, err = f.transfer()
	return action{
		title: decisionTitles[d.Resolution],
		effect: func(ctx context.Context) (casework.Effect, error) {
			return casework.EffectOfDeciding(ctx, c.Queries, id, d)
		},
		apply: func(ctx context.Context) error { return casework.Decide(ctx, c.Cases, c.Queries, id, d) },
	}, err
}

func (c *Console) reopen(id int64, f form) (action, error) {
	return action{
		title: "Reopen the case",
		effect: func(ctx context.Context) (casework.Effect, error) {
			return casework.EffectOfReopening(ctx, c.Queries, id)
		},
		apply: func(ctx context.Context) error { return c.Cases.Reopen(ctx, id, f.author(), f.seenReopenings()) },
	}, f.author().Check()
}
