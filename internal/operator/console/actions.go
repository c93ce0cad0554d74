package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/when"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// The limit on an action's form. It is far above the longest note and order id, even when percent-encoded.
const maxFormBytes = 64 << 10

// action is what an operator asks for with a form. A page's own forms carry "preview", and get
// the action's effect with a button to confirm it. That button sends the same form without "preview".
type action struct {
	// title is the confirming button's label, and the log's word for the action.
	title  string
	effect func(context.Context) (casework.Effect, error)
	apply  func(context.Context) error
}

// form is what was posted, and by whom.
type form struct {
	url.Values
	user string
}

// buttons is the part of a page that its forms need.
type buttons struct {
	// HasButtons is true if OPERATOR_TOKEN is set. IsOperator is true if this visitor gave that token.
	HasButtons, IsOperator bool
	// Refused says why the action in Form was refused.
	Refused string
	Form    url.Values
	MaxNote int
}

func (c *Console) buttons(r *http.Request) buttons {
	return buttons{HasButtons: c.Ring.Keys().OperatorToken.IsSet(), IsOperator: isOperator(c.Ring, r), MaxNote: cases.MaxNoteLength}
}

type confirmPage struct {
	casework.Effect
	Title, Path, Back string
	Form              url.Values
}

// subject is a page whose forms act on what it shows.
type subject[T any] struct {
	template, section string
	// path is the page's path, before its id.
	path string
	load func(*http.Request, buttons) (T, error)
}

// act handles one of a subject's forms. If the action is refused, it shows the subject as it is now, and keeps what was typed.
func act[T any](c *Console, s subject[T], read func(id int64, f form) (action, error)) http.HandlerFunc {
	show := view[T](c, s.template, s.section)
	ask := view[confirmPage](c, "confirm", s.section)
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
		defer cancel()
		back := fmt.Sprint(s.path, pathID(r))
		var a action
		f, err := readForm(w, r)
		if err == nil {
			a, err = read(pathID(r), f)
		}

		if err == nil && f.Has("preview") {
			page := confirmPage{Title: a.title, Path: r.URL.Path, Back: back, Form: maps.Clone(f.Values)}
			page.Form.Del("preview")
			if page.Effect, err = a.effect(ctx); err == nil {
				ask(w, r, http.StatusOK, "", page)
				return
			}
		} else if err == nil {
			if err = a.apply(ctx); err == nil {
				c.Log.Info("a person acted in the console", "action", a.title, "page", back)
				http.Redirect(w, r, back, http.StatusSeeOther) //nolint:gosec // The id is a number.
				return
			}
		}

		refused := c.buttons(r)
		refused.Form = f.Values
		var status int
		status, refused.Refused = explainRefusal(err)
		page, err := s.load(r.WithContext(ctx), refused)
		var problem string
		if err != nil {
			status, problem = explain(err)
		}
		show(w, r, status, problem, page)
	}
}

// shown is the subject's page with no form filled in.
func shown[T any](c *Console, s subject[T]) http.HandlerFunc {
	return page(c, s.template, s.section, func(r *http.Request) (T, error) { return s.load(r, c.buttons(r)) })
}

func unreadable(what string) error {
	return fmt.Errorf("%s cannot be read; %w", what, cases.ErrInvalid)
}

func readForm(w http.ResponseWriter, r *http.Request) (form, error) {
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	if err := r.ParseForm(); err != nil {
		return form{}, unreadable("the form is too large, or")
	}
	user, _, _ := r.BasicAuth()
	return form{Values: r.PostForm, user: cmp.Or(strings.TrimSpace(user), "operator")}, nil
}

func (f form) text(name string) string { return strings.TrimSpace(f.Get(name)) }

func (f form) author() cases.Author {
	// A browser counts a line break as one character, and sends two.
	return cases.Author{By: f.user, Note: strings.ReplaceAll(f.text("note"), "\r\n", "\n")}
}

func (f form) transfer() (t cases.Transfer, err error) {
	t = cases.Transfer{Amount: f.text("amount"), TxHash: f.text("tx")}
	if f.text("at") != "" {
		if t.At, err = when.Parse(f.text("at"), time.Now()); err != nil {
			return t, unreadable("the date")
		}
	}
	return t, nil
}

// seenReopenings is nil for a form that does not say.
func (f form) seenReopenings() *int {
	if seen, err := strconv.Atoi(f.text("seen")); err == nil && seen >= 0 && seen < 1<<31 {
		return &seen
	}
	return nil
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
