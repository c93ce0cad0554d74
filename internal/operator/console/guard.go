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

// Guard demands ADMIN_TOKEN or OPERATOR_TOKEN as the HTTP Basic password. If ADMIN_TOKEN is not set, a request needs no
// password when both the listener and the Host header are loopback. The check of Host stops a web page from reaching
// the console by DNS rebinding.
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

// forOperators guards the routes that change data, by demanding OPERATOR_TOKEN. A browser sends the password with a
// form from any site, so the request must also come from one of the console's own pages.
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

// signedIn redirects an operator back to the case or the payment. Its route exists to make the browser ask for OPERATOR_TOKEN, which
// the browser then sends to every page.
func signedIn(w http.ResponseWriter, r *http.Request) {
	target := "/cases"
	if id, err := strconv.ParseInt(parameter(r, "case"), 10, 64); err == nil {
		target += "/" + strconv.FormatInt(id, 10)
	}
	if seq, err := strconv.ParseInt(parameter(r, "payment"), 10, 64); err == nil {
		target = "/payments/" + strconv.FormatInt(seq, 10)
	}
	http.Redirect(w, r, target, http.StatusSeeOther)
}
