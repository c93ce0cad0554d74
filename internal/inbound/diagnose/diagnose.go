// Package diagnose tells an operator why a signature did not match, by trying
// the usual causes. Its result is only ever text: nothing that it finds lets a
// request in, and the sender never sees it.
package diagnose

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// The headers in which proxies record the original URL, or the path prefix that they removed.
var (
	originalHeaders = []string{
		"X-Original-Uri", "X-Original-Url", "X-Forwarded-Uri", "X-Forwarded-Path",
		"X-Envoy-Original-Path", "X-Replaced-Path", "X-Rewrite-Url",
	}
	prefixHeaders = []string{"X-Forwarded-Prefix", "X-Script-Name"}
)

// Mismatch is a request whose signature failed.
type Mismatch struct {
	Sent  verify.Webhook   // as it arrived
	Tried []verify.Webhook // the forms that the receiver accepts
	// RouteSuffix is the part of the path that PUBLIC_PATH does not replace.
	RouteSuffix string
	Signature   secret.Text
	Header      http.Header
	Body        []byte
	Store       keyring.Store // zero if the request names none
	Stores      []keyring.Store
}

// Explain says what would have matched, and which setting fixes it. It quotes
// the request only where a real signature vouches for the text.
func (m Mismatch) Explain() string {
	for _, check := range []func() string{m.otherStore, m.unknownStore, m.otherTarget, m.changedBody} {
		if explanation := check(); explanation != "" {
			return explanation
		}
	}
	return fmt.Sprintf("no usual cause fits: check that %s is this store's current secret, and that PUBLIC_PATH is the path "+
		"of the URL registered with AllScale if a proxy rewrites it; or else the request is forged", m.Store.SecretSetting())
}

func (m Mismatch) signedBy(store keyring.Store, forms ...verify.Webhook) bool {
	return slices.ContainsFunc(forms, func(form verify.Webhook) bool {
		return form.SignedBy(m.Signature, store.Secret) || form.SignedBy(m.Signature, store.Previous)
	})
}

func (m Mismatch) otherStore() string {
	for _, store := range m.Stores {
		switch {
		case !m.signedBy(store, m.Tried...):
		case m.RouteSuffix != "":
			return fmt.Sprintf("it is signed with the secret of store %q: end that store's claim-link URL with its own name", store.Name)
		case m.Store.Name == "":
			return fmt.Sprintf("it is signed with the secret of store %q, but X-API-Key is not that store's key: correct %s",
				store.Name, store.KeySetting())
		default:
			return fmt.Sprintf("X-API-Key picks store %q, but it is signed with the secret of store %q: correct %s",
				m.Store.Name, store.Name, m.Store.SecretSetting())
		}
	}
	return ""
}

func (m Mismatch) unknownStore() string {
	if m.Store.Name != "" {
		return ""
	}
	if m.RouteSuffix != "" {
		return "the claim-link URL does not end with the name of a configured store"
	}
	key := secret.New(m.Header.Get(verify.HeaderAPIKey))
	for _, store := range m.Stores {
		if key.Equal(store.Secret) {
			return fmt.Sprintf("the values of %s and %s are swapped", store.KeySetting(), store.SecretSetting())
		}
	}
	return "X-API-Key is the key of no configured store: check ALLSCALE_API_KEY or STORES_FILE; " +
		"if AllScale has just issued a new pair, set the old key as ALLSCALE_API_KEY_PREVIOUS or api_key_previous"
}

// maxTargets bounds the guesses, since each slash in the path adds two, and a path may be nothing but slashes.
const maxTargets = 100

// target is a path and query that the sender may have been given.
type target struct{ path, query, clue string }

func (m Mismatch) otherTarget() string {
	for _, guess := range m.targets() {
		toggled, hadSlash := strings.CutSuffix(guess.path, "/")
		if !hadSlash {
			toggled += "/"
		}
		for _, t := range []target{
			guess,
			{toggled, guess.query, guess.clue + ", but for a trailing slash"},
			{guess.path, "", guess.clue + ", but with no query"},
			{toggled, "", guess.clue + ", but for a trailing slash and with no query"},
		} {
			form := m.Sent
			for _, path := range verify.PathForms(t.path) {
				form.Path = path
				form.Query = t.query
				if m.signedBy(m.Store, form) {
					return m.fixTarget(t)
				}
			}
		}
	}
	return ""
}

func (m Mismatch) targets() []target {
	targets := []target{{m.Sent.Path, m.Sent.Query, "the path received"}}
	for _, form := range m.Tried {
		targets = append(targets, target{form.Path, form.Query, "PUBLIC_PATH"})
	}
	for _, name := range originalHeaders {
		if original, err := url.ParseRequestURI(m.Header.Get(name)); err == nil {
			clue := "the proxy's " + name + " header"
			targets = append(targets, target{original.EscapedPath(), original.RawQuery, clue}, target{original.EscapedPath(), m.Sent.Query, clue})
		}
	}
	for _, name := range prefixHeaders {
		if prefix := strings.TrimSuffix(m.Header.Get(name), "/"); prefix != "" {
			targets = append(targets, target{prefix + m.Sent.Path, m.Sent.Query, "the path received, after the proxy's " + name + " header"})
		}
	}
	path := m.Sent.Path
	for i := 0; i < len(path) && len(targets) < maxTargets; i++ {
		if path[i] == '/' {
			targets = append(targets,
				target{path[i:], m.Sent.Query, "the path received, less a prefix that a proxy added"},
				target{path[:i] + "/" + path[i:], m.Sent.Query, "the path received, but with a doubled slash that a proxy merged"})
		}
	}
	return append(targets, target{"/", m.Sent.Query, "the bare host"})
}

func (m Mismatch) fixTarget(t target) string {
	found := fmt.Sprintf("it was signed for %q (%s)", t.path, t.clue)
	setting, fits := strings.CutSuffix(t.path, m.RouteSuffix)
	switch {
	case !fits:
		return fmt.Sprintf("%s: register a claim-link URL that ends in %s, and have the proxy leave that part as it is", found, m.RouteSuffix)
	case setting == "":
		setting = "/"
	}
	switch t.query {
	case m.Sent.Query:
		return fmt.Sprintf("%s: set PUBLIC_PATH=%s", found, setting)
	case "":
		return fmt.Sprintf("%s, and a proxy added the query: set PUBLIC_PATH=%s? (with the question mark)", found, setting)
	default: // the query is not quoted, since it may hold a token
		return fmt.Sprintf("%s with a query that a proxy dropped or changed: have it pass the query on, or set PUBLIC_PATH=%s?<the query>", found, setting)
	}
}

func (m Mismatch) changedBody() string {
	lf := bytes.ReplaceAll(m.Body, []byte("\r\n"), []byte("\n"))
	for _, original := range []struct {
		change string
		body   []byte
	}{
		{"its line ends were changed from LF to CRLF", lf},
		{"its line ends were changed from CRLF to LF", bytes.ReplaceAll(lf, []byte("\n"), []byte("\r\n"))},
		{"a line end was added to it", bytes.TrimRight(m.Body, "\r\n")},
		{"its last line end was removed", append(slices.Clip(m.Body), '\n')},
		{"it was compressed on the way (Content-Encoding)", inflated(m.Body)},
	} {
		hash := sha256.Sum256(original.body)
		for _, form := range m.Tried {
			form.BodyHash = hash
			if m.signedBy(m.Store, form) {
				return "the body was altered after signing: " + original.change +
					"; no setting allows that, so have the proxy or client pass the bytes untouched (with curl, --data-binary)"
			}
		}
	}
	return ""
}

// inflated undoes gzip or deflate, within a bound, and gives any other body as it is.
func inflated(body []byte) []byte {
	var reader io.Reader
	reader, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		reader, err = zlib.NewReader(bytes.NewReader(body))
	}
	if err != nil {
		return body
	}
	original, _ := io.ReadAll(io.LimitReader(reader, 1<<20)) // an error is harmless: a truncated body matches no signature
	return original
}
