package webhook

import (
	"cmp"
	"iter"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

const claimLinksSegment = "/claim-links/"

// routeOnDecodedPath routes on the decoded path, and ignores a trailing or doubled slash. A redirect instead would lose
// the POST, or change the path that was signed.
func routeOnDecodedPath(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		chi.RouteContext(r.Context()).RoutePath = cmp.Or(routePath(r.URL.Path), "/")
		next.ServeHTTP(w, r)
	})
}

func routePath(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return strings.TrimSuffix(path, "/")
}

// sentTarget returns the path and query as they were sent. It reads the request line, since net/url may re-encode a
// path.
func sentTarget(r *http.Request) (path, query string) {
	path, query, _ = strings.Cut(r.RequestURI, "?")
	if !strings.HasPrefix(path, "/") { // the absolute form, as sent to proxies
		path = r.URL.EscapedPath()
	}
	return path, query
}

// signedForms yields the request under each path that AllScale may have signed.
// They come from the request line and the settings alone, never from a header.
func (rc *Receiver) signedForms(x *exchange) iter.Seq[verify.Webhook] {
	return func(yield func(verify.Webhook) bool) {
		each := func(query string, paths ...string) bool {
			for _, path := range paths {
				form := x.signed
				form.Path = path
				form.Query = query
				if !yield(form) {
					return false
				}
			}
			return true
		}
		if rc.options.PublicPath != "" {
			path, query, fixesQuery := strings.Cut(rc.options.PublicPath, "?")
			if suffix := x.routeSuffix(); suffix != "" {
				path = strings.TrimSuffix(path, "/") + suffix
			}
			if !fixesQuery {
				query = x.signed.Query
			}
			if !each(query, verify.PathForms(path)...) {
				return
			}
		}
		each(x.signed.Query, verify.PathForms(x.signed.Path)...)
	}
}

// routeSuffix is what a claim-link URL adds to the checkout webhook's path.
func (x *exchange) routeSuffix() string {
	if x.kind != payload.KindClaimLink {
		return ""
	}
	suffix := claimLinksSegment + x.store.Name
	if strings.HasSuffix(x.signed.Path, "/") {
		suffix += "/"
	}
	return suffix
}
