// Package console is the operator's read-only view, rendered on the server from
// embedded files. It runs no script and loads nothing from elsewhere, and text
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
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/base/health"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

const queryTimeout = 10 * time.Second

//go:embed templates static
var files embed.FS

var errBadCursor = errors.New("this link's page position cannot be read")

type console struct {
	db      *store.DB
	board   *health.Board
	version string
	log     *slog.Logger
}

// New returns the console's routes. Put Guard in front of them.
func New(db *store.DB, board *health.Board, version string, log *slog.Logger) http.Handler {
	c := &console{db: db, board: board, version: version, log: log}
	routes := chi.NewRouter()
	routes.Get("/", page(c, "overview", "Overview", c.overview))
	routes.Get("/payments", page(c, "payments", "Payments", c.payments))
	routes.Get("/payments/{id}", page(c, "payment", "Payments", c.payment))
	routes.Get("/quarantine", page(c, "quarantine", "Quarantine", c.quarantine))
	routes.Get("/quarantine/{id}", page(c, "delivery", "Quarantine", c.delivery))
	routes.Get("/intents", page(c, "intents", "Intents", c.intents))
	routes.Get("/payouts", page(c, "payouts", "Payouts", c.payouts))
	routes.Get("/refusals", page(c, "refusals", "Refusals", func(*http.Request) ([]health.Refusal, error) { return board.Refusals(), nil }))
	routes.Get("/static/{file}", http.FileServerFS(files).ServeHTTP)
	routes.NotFound(page(c, "overview", "Not found", func(*http.Request) (struct{}, error) { return struct{}{}, store.ErrNotFound }))
	return routes
}

type link struct{ Title, Path string }

var sections = []link{
	{"Overview", "/"}, {"Payments", "/payments"}, {"Quarantine", "/quarantine"},
	{"Intents", "/intents"}, {"Payouts", "/payouts"}, {"Refusals", "/refusals"},
}

// frame is what the layout gets. It shows the Problem, or else the page's Content.
type frame[T any] struct {
	Section  string
	Sections []link
	Version  string
	Query    string
	Problem  string
	Content  T
}

// page renders templates/<name>.html with what load returns.
func page[T any](c *console, name, section string, load func(*http.Request) (T, error)) http.HandlerFunc {
	layout := template.Must(template.New("layout.html").Funcs(formats).
		ParseFS(files, "templates/layout.html", "templates/parts.html", "templates/"+name+".html"))

	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
		defer cancel()
		content, err := load(r.WithContext(ctx))

		status, f := http.StatusOK, frame[T]{Section: section, Sections: sections, Version: c.version, Query: searchText(r), Content: content}
		switch {
		case errors.Is(err, store.ErrNotFound):
			status, f.Problem = http.StatusNotFound, "There is nothing at this address."
		case errors.Is(err, errBadCursor):
			status, f.Problem = http.StatusBadRequest, "This link is damaged: "+err.Error()+"."
		case err != nil:
			status, f.Problem = http.StatusServiceUnavailable, "Postgres could not be read: "+err.Error()
		}

		var html bytes.Buffer
		if err := layout.Execute(&html, f); err != nil {
			c.log.Error("a console page could not be rendered", "page", name, "error", err)
			http.Error(w, "The page could not be rendered.", http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.WriteHeader(status)
		_, _ = html.WriteTo(w)
	}
}
