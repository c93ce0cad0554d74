package standin

import (
	"context"
	_ "embed"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"slices"

	"github.com/shopspring/decimal"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("").Funcs(template.FuncMap{
	"buttons": buttons,
	"units":   func(cents int64) string { return decimal.New(cents, -2).StringFixed(2) },
}).Parse(pageSource))

func buttons(c Checkout) []Outcome {
	return slices.DeleteFunc(slices.Clone(Outcomes), func(o Outcome) bool { return o.Label == "" || c.objectionTo(o) != "" })
}

func (s *Server) showPage(w http.ResponseWriter, r *http.Request) {
	c, err := s.get(r.PathValue("id"))
	if err != nil {
		pageError(w, err)
		return
	}
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'")
	w.Header().Set("Cache-Control", "no-store")
	_ = page.Execute(w, c)
}

// choose brings a checkout to the outcome that is posted, by a button of the page or by any other client.
func (s *Server) choose(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
	outcome, err := Find(r.FormValue("outcome"))
	if outcome.Shop >= GrowsCart {
		err = errors.New("the shop has a part in this outcome, so only `receiver simulate " + outcome.Name + "` can cause it")
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	c, err := s.applyOutcome(context.WithoutCancel(r.Context()), r.PathValue("id"), outcome)
	if err != nil {
		pageError(w, err)
		return
	}
	next := "/pay/" + c.Intent.ID
	if back, err := url.Parse(c.RedirectURL); err == nil && back.Host != "" && (back.Scheme == "http" || back.Scheme == "https") {
		next = back.String()
	}
	http.Redirect(w, r, next, http.StatusSeeOther) // The shop chose any redirect URL, in a signed request.
}

func pageError(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	if errors.Is(err, errUnknown) {
		status = http.StatusNotFound
	} else if errors.Is(err, errCannot) {
		status = http.StatusConflict
	}
	http.Error(w, err.Error(), status)
}
