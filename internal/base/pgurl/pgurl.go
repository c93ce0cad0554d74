// Package pgurl reads a Postgres address as any common framework spells it, and
// rewrites it as libpq would. What it cannot understand it refuses, without
// quoting it, and it never asks for less TLS than was asked of it.
package pgurl

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

var (
	errForm = errors.New("write it as postgres://user:password@host:5432/database, and percent-encode any @ / : # ? % in the password")

	urlScheme = regexp.MustCompile(`(?i)^(jdbc:|r2dbc:(?:pool:)?|vertx-reactive:)?` +
		`(?:(?:postgres(?:ql)?|postgis)(?:\+\w+)?|(?:pdo[-_])?pgsql|psql|pg|ecto|asyncpg)://`)
	// A whole psql command, as hosting providers' dashboards offer it for copying.
	psqlCommand = regexp.MustCompile(`^psql\s+['"]?([a-z]+://[^'"\s]+)['"]?$`)
	// .NET and PDO separate name=value pairs with semicolons, where libpq uses spaces.
	semicolons = regexp.MustCompile(`^(?:pgsql:|[A-Za-z][A-Za-z ]*=[^\s;=']*\s*;)`)

	keywordPair   = regexp.MustCompile(`^([\w.]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*)?(?:\s|$))\s*`)
	semicolonPair = regexp.MustCompile(`^([A-Za-z][\w ]*?)\s*=\s*(?:"((?:[^"]|"")*)"|'([^']*)'|([^;]*?))\s*(?:;[;\s]*|$)`)
	escaped       = regexp.MustCompile(`\\(.)`)
	plainName     = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
)

type parameter struct{ name, value string }

type address struct {
	// location is user:password@hosts/database, still percent-encoded.
	location   string
	parameters []parameter
	// A foreign form is one that libpq cannot read, so no parameter in it is meant for the server.
	foreign, jdbc bool
}

// Translate returns a postgres:// URL, and notes on what it changed or left out.
func Translate(given secret.Text) (_ secret.Text, notes []string, err error) {
	a, err := parse(psqlCommand.ReplaceAllString(given.Reveal(), "$1"))
	if err != nil {
		return secret.Text{}, nil, err
	}
	parameters, notes, err := a.translate()
	if err != nil {
		return secret.Text{}, nil, err
	}
	query := make([]string, len(parameters))
	for i, p := range parameters {
		query[i] = p.name + "=" + strings.ReplaceAll(url.QueryEscape(p.value), "+", "%20")
	}
	return secret.New("postgres://" + a.location + "?" + strings.Join(query, "&")), notes, nil
}

func parse(text string) (address, error) {
	if scheme := urlScheme.FindStringSubmatch(text); scheme != nil {
		return parseURL(text[len(scheme[0]):], address{foreign: scheme[1] != "", jdbc: strings.EqualFold(scheme[1], "jdbc:")})
	}
	if semicolons.MatchString(text) {
		parameters, err := parsePairs(strings.TrimPrefix(text, "pgsql:"), semicolonPair, func(quoted []string) string {
			return strings.ReplaceAll(quoted[0], `""`, `"`) + quoted[1] + quoted[2]
		})
		return address{parameters: parameters, foreign: true}, err
	}
	parameters, err := parsePairs(text, keywordPair, func(quoted []string) string { return escaped.ReplaceAllString(quoted[0]+quoted[1], "$1") })
	return address{parameters: parameters}, err
}

func parsePairs(text string, pair *regexp.Regexp, value func(forms []string) string) (parameters []parameter, err error) {
	for text != "" {
		match := pair.FindStringSubmatch(text)
		if match == nil {
			return nil, errForm
		}
		parameters = append(parameters, parameter{match[1], value(match[2:])})
		text = text[len(match[0]):]
	}
	return parameters, nil
}

func parseURL(text string, a address) (address, error) {
	// As for libpq, a password runs to the first @, and may hold a question mark.
	afterUser := 0
	if i := strings.IndexAny(text, "@/"); i >= 0 && text[i] == '@' {
		afterUser = i + 1
	}
	hostAndPath, query, _ := strings.Cut(text[afterUser:], "?")
	a.location = text[:afterUser] + hostAndPath

	unescape := url.PathUnescape
	if a.jdbc {
		unescape = url.QueryUnescape
	}
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, encoded, hasValue := strings.Cut(pair, "=")
		value, err := unescape(encoded)
		// An @ this late suggests a password with an unescaped /, whose start was parsed as the host's port.
		unknownCursorAt := afterUser == 0 && strings.Contains(hostAndPath, ":") && strings.Contains(encoded, "@") && !mayHoldAt(name)
		if err != nil || unknownCursorAt || !plainName.MatchString(name) || !hasValue && name != "ssl" {
			return address{}, errForm
		}
		a.parameters = append(a.parameters, parameter{name, value})
	}
	return a, nil
}

func mayHoldAt(name string) bool {
	return slices.Contains([]string{"user", "password", "sslpassword", "application_name", "krbspn", "options"}, libpqNames[fold(name)])
}
