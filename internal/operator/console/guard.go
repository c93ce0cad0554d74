package console

import (
	"net"
	"net/http"
	"strconv"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const policy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// Guard demands ADMIN_TOKEN or OPERATOR_TOKEN as the HTTP Basic password. Without
// ADMIN_TOKEN it also lets a request in if the listener is bound to loopback, and the
// Host is loopback too, which stops a web page from reaching it by DNS rebinding.
func Guard(ring *keyring.Ring, listener net.Addr) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			header := w.Header()
			header.Set("Content-Security-Policy", policy)
			header.Set("X-Content-Type-Options", "nosniff")
			header.Set("Referrer-Policy", "no-referrer")
			header.Set("Cache-Control", "no-store")

			keys := ring.Keys()
			local := config.IsLoopback(listener.String()) && config.IsLoopback(r.Host)
			switch {
			case gives(r, keys.OperatorToken), gives(r, keys.AdminToken), local && !keys.AdminToken.IsSet():
				next.ServeHTTP(w, r)
			case keys.AdminToken.IsSet():
				askFor(w, "ADMIN_TOKEN")
			case keys.OperatorToken.IsSet():
				askFor(w, "OPERATOR_TOKEN")
			default:
				http.Error(w, "Without ADMIN_TOKEN the console is served only when ADMIN_ADDR is a loopback address, "+
					"and only to localhost. Set ADMIN_TOKEN to use it here.", http.StatusForbidden)
			}
		})
	}
}

func gives(r *http.Request, token secret.Text) bool {
	_, password, _ := r.BasicAuth()
	return token.IsSet() && token.Equal(secret.New(password))
}

func isOperator(ring *keyring.Ring, r *http.Request) bool { return gives(r, ring.Keys().OperatorToken) }

func askFor(w http.ResponseWriter, setting string) {
	w.Header().Set("WWW-Authenticate", `Basic realm="AllScale receiver", charset="UTF-8"`)
	http.Error(w, "The password is "+setting+". Any user name will do.", http.StatusUnauthorized)
}

// forOperators guards what changes anything. A browser sends its password along
// with any site's form, so the request must also come from one of our own pages.
func (c *Console) forOperators(next http.Handler) http.Handler {
	return http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !c.Ring.Keys().OperatorToken.IsSet():
			http.Error(w, "The console is read-only, since OPERATOR_TOKEN is not set.", http.StatusMethodNotAllowed)
		case !isOperator(c.Ring, r):
			askFor(w, "OPERATOR_TOKEN")
		default:
			next.ServeHTTP(w, r)
		}
	}))
}

// signedIn is reached once the browser has asked for the password, which it then sends to every page.
func signedIn(w http.ResponseWriter, r *http.Request) {
	target := "/cases"
	if id, err := strconv.ParseInt(parameter(r, "case"), 10, 64); err == nil {
		target += "/" + strconv.FormatInt(id, 10)
	}
	http.Redirect(w, r, target, http.StatusSeeOther)
}
