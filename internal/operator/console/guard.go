package console

import (
	"net"
	"net/http"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const policy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// Guard demands ADMIN_TOKEN as the HTTP Basic password. Without a token it lets
// a request in only if the listener is bound to loopback, and the Host is
// loopback too, which stops a web page from reaching it by DNS rebinding.
func Guard(ring *keyring.Ring, listener net.Addr) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			header := w.Header()
			header.Set("Content-Security-Policy", policy)
			header.Set("X-Content-Type-Options", "nosniff")
			header.Set("Referrer-Policy", "no-referrer")
			header.Set("Cache-Control", "no-store")

			token := ring.Keys().AdminToken
			_, password, _ := r.BasicAuth()
			switch {
			case token.IsSet() && !token.Equal(secret.New(password)):
				header.Set("WWW-Authenticate", `Basic realm="AllScale receiver", charset="UTF-8"`)
				http.Error(w, "The password is ADMIN_TOKEN. Any user name will do.", http.StatusUnauthorized)
			case !token.IsSet() && (!config.IsLoopback(listener.String()) || !config.IsLoopback(r.Host)):
				http.Error(w, "Without ADMIN_TOKEN the console is served only when ADMIN_ADDR is a loopback address, "+
					"and only to localhost. Set ADMIN_TOKEN to use it here.", http.StatusForbidden)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}
