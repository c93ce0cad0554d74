package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// The limit on a decision's form. It is far above the longest note and order id, even when percent-encoded.
const maxFormBytes = 64 << 10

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
	// HasButtons is true if OPERATOR_TOKEN is set. IsOperator is true if this visitor gave that token.
	HasButtons, IsOperator bool
	// Refused says why the decision in Form was refused.
	Refused string
	Form    cases.Decision
	MaxNote int
}

func (c *Console) showCase(r *http.Request) (page casePage, err error) {
	page.Case, err = c.Queries.Case(r.Context(), pathID(r))
	if err != nil {
		return page, err
	}
	page.HasButtons = c.Ring.Keys().OperatorToken.IsSet()
	page.IsOperator = isOperator(c.Ring, r)
	page.MaxNote = cases.MaxNoteLength
	page.Story, err = c.Stories.OfCase(r.Context(), page.Case)
	return page, err
}

// decide handles the form that closes a case. If the decision is refused, it shows the case in its current state, and
// keeps what was typed.
func (c *Console) decide() http.HandlerFunc {
	show := view[casePage](c, "case", "Cases")
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
		defer cancel()
		decision, err := readDecision(w, r)
		if err == nil {
			err = casework.Decide(ctx, c.Cases, c.Queries, pathID(r), decision)
		}
		if err == nil {
			c.Log.Info("a case was closed in the console", "case", pathID(r), "resolution", decision.Resolution)
			http.Redirect(w, r, fmt.Sprint("/cases/", pathID(r)), http.StatusSeeOther) //nolint:gosec // The id is a number.
			return
		}

		page, readErr := c.showCase(r.WithContext(ctx))
		if readErr != nil {
			status, problem := explain(readErr)
			show(w, r, status, problem, page)
			return
		}
		page.Form = decision
		var status int
		status, page.Refused = explainRefusal(err)
		show(w, r, status, "", page)
	}
}

func readDecision(w http.ResponseWriter, r *http.Request) (cases.Decision, error) {
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	if err := r.ParseForm(); err != nil {
		return cases.Decision{}, fmt.Errorf("the form is too large, or cannot be read; %w", cases.ErrInvalid)
	}
	user, _, _ := r.BasicAuth()
	return cases.Decision{
		Resolution: cases.Resolution(r.PostForm.Get("resolution")),
		Order:      strings.TrimSpace(r.PostForm.Get("order")),
		Author: cases.Author{By: cmp.Or(strings.TrimSpace(user), "operator"),
			// A browser counts a line break as one character, and sends two.
			Note: strings.TrimSpace(strings.ReplaceAll(r.PostForm.Get("note"), "\r\n", "\n"))},
	}, nil
}

func explainRefusal(err error) (status int, text string) {
	if _, refused := errors.AsType[cases.Refusal](err); refused {
		return http.StatusConflict, "Nothing was changed, since " + err.Error() + "."
	}
	if errors.Is(err, cases.ErrInvalid) {
		return http.StatusBadRequest, "This cannot be done: " + err.Error() + "."
	}
	if store.Unreachable(err) {
		return http.StatusServiceUnavailable, "Postgres did not answer in time. It is safe to try again."
	}
	return http.StatusServiceUnavailable, "Postgres did not confirm it: " + err.Error()
}
