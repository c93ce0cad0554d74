// Package console is the operator's view, rendered on the server from embedded
// files. It can decide a case and record a refund, and change nothing else. It runs no script and loads nothing from elsewhere, and text
// from a payload is only ever shown as text.
package console

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

const queryTimeout = 10 * time.Second

//go:embed templates static
var files embed.FS

// badRequest is shown as it is.
type badRequest struct{ error }

var errBadCursor = badRequest{errors.New("this link is damaged: its page position cannot be read")}

// Console serves the pages. Of all that it is handed, only Cases can write.
type Console struct {
	Queries      *backoffice.Queries
	Stories      casework.StoryReader
	Collector    attention.Collector
	Cases        *cases.Store
	Destinations interface {
		AllQuickly(context.Context) ([]feed.Destination, error)
		Undelivered(ctx context.Context, name string, dismissed bool, limit int) ([]feed.Undelivered, error)
	}
	Status  *health.Status
	Ring    *keyring.Ring
	Version string
	Log     *slog.Logger
}

// Routes returns the console's pages. The caller must put Guard in front of them.
func (c *Console) Routes() http.Handler {
	oneCase := subject[casePage]{template: "case", section: "Cases", path: "/cases/", load: c.loadCase}
	onePayment := subject[paymentPage]{template: "payment", section: "Payments", path: "/payments/", load: c.loadPayment}

	routes := chi.NewRouter()
	operators := routes.With(c.forOperators)
	routes.Get("/", page(c, "overview", "Overview", c.overview))
	routes.Get("/search", page(c, "search", "Search", c.search))
	routes.Get("/cases", page(c, "cases", "Cases", listed(c, c.browseCases)))
	routes.Get("/cases.csv", download(c, export.Cases, c.browseCases))
	routes.Get("/cases/{id}", shown(c, oneCase))
	operators.Post("/cases/{id}", act(c, oneCase, c.decide))
	operators.Post("/cases/{id}/reopen", act(c, oneCase, c.reopen))
	operators.Get("/sign-in", signedIn)
	routes.Get("/payments", page(c, "payments", "Payments", c.payments))
	routes.Get("/payments.csv", download(c, export.Payments, c.browsePayments))
	routes.Get("/payments/{id}", shown(c, onePayment))
	operators.Post("/payments/{id}/refund", act(c, onePayment, c.refund))
	operators.Post("/payments/{id}/void", act(c, onePayment, c.void))
	routes.Get("/quarantine", page(c, "quarantine", "Quarantine", listed(c, c.browseQuarantine)))
	routes.Get("/quarantine.csv", download(c, export.Deliveries, c.browseQuarantine))
	routes.Get("/quarantine/{id}", page(c, "delivery", "Quarantine", c.delivery))
	for _, path := range checkoutsPaths {
		routes.Get(path, page(c, "intents", "Checkouts", listed(c, c.browseIntents)))
		routes.Get(path+".csv", download(c, export.Intents, c.browseIntents))
	}
	routes.Get("/checkout", page(c, "checkout", "Checkouts", c.checkout))
	routes.Get("/payouts", page(c, "payouts", "Payouts", listed(c, c.browsePayouts)))
	routes.Get("/payouts.csv", download(c, export.Payouts, c.browsePayouts))
	routes.Get("/forwarding", page(c, "forwarding", "Forwarding", c.forwarding))
	routes.Get("/refusals", page(c, "refusals", "Refusals", func(*http.Request) ([]health.Refusal, error) { return c.Status.Refusals(), nil }))
	routes.Get("/static/{file}", http.FileServerFS(files).ServeHTTP)
	routes.NotFound(page(c, "overview", "Not found", func(*http.Request) (struct{}, error) { return struct{}{}, store.ErrNotFound }))
	return routes
}

// /intents is the older name of /checkouts.
var checkoutsPaths = []string{"/checkouts", "/intents"}

type link struct{ Title, Path string }

var sections = []link{
	{"Overview", "/"}, {"Cases", "/cases"}, {"Payments", "/payments"}, {"Checkouts", "/checkouts"}, {"Payouts", "/payouts"},
	{"Quarantine", "/quarantine"}, {"Forwarding", "/forwarding"}, {"Refusals", "/refusals"},
}

// frame is what the layout gets. It shows the Problem, or else the page's Content.
type frame[T any] struct {
	Section    string
	Sections   []link
	Version    string
	Query      string
	Problem    string
	IsOperator bool
	Content    T
}

// page shows what load returns.
func page[T any](c *Console, name, section string, load func(*http.Request) (T, error)) http.HandlerFunc {
	show := view[T](c, name, section)
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
		defer cancel()
		content, err := load(r.WithContext(ctx))
		status, problem := explain(err)
		show(w, r, status, problem, content)
	}
}

// view renders templates/<name>.html.
func view[T any](c *Console, name, section string) func(w http.ResponseWriter, r *http.Request, status int, problem string, content T) {
	// It is parsed at the first visit, so that a console that nobody opens costs nothing.
	layout := sync.OnceValue(func() *template.Template {
		return template.Must(template.New("layout.html").Funcs(formats).
			ParseFS(files, "templates/layout.html", "templates/parts.html", "templates/"+name+".html"))
	})

	return func(w http.ResponseWriter, r *http.Request, status int, problem string, content T) {
		f := frame[T]{
			Section: section, Sections: sections, Version: c.Version, Query: parameter(r, "q"),
			Problem: problem, IsOperator: isOperator(c.Ring, r), Content: content,
		}
		var html bytes.Buffer
		if err := layout().Execute(&html, f); err != nil {
			c.Log.Error("a console page could not be rendered", "page", name, "error", err)
			http.Error(w, "The page could not be rendered.", http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		if f.IsOperator {
			// Under no-referrer a form's Origin is null, and over plain HTTP that is all that shows where it came from.
			w.Header().Set("Referrer-Policy", "same-origin")
		}
		w.WriteHeader(status)
		_, _ = html.WriteTo(w)
	}
}

func explain(err error) (status int, problem string) {
	switch {
	case err == nil:
		return http.StatusOK, ""
	case errors.Is(err, store.ErrNotFound):
		return http.StatusNotFound, "There is nothing at this address."
	case errors.As(err, new(badRequest)):
		return http.StatusBadRequest, "This cannot be shown: " + err.Error() + "."
	default:
		return http.StatusServiceUnavailable, "Postgres could not be read: " + err.Error()
	}
}

func parameter(r *http.Request, name string) string {
	return payload.Storable(strings.TrimSpace(r.URL.Query().Get(name)))
}
