package verify

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// Schemes lists every scheme. The server accepts AllScaleWebhook alone.
var Schemes = []Scheme{AllScaleWebhook, AllScaleRequest, AllScaleResponse, Allxon, Balance}

// Message is an HTTP request, or a response together with its request.
type Message struct {
	Method string
	Path   string // as sent, still percent-encoded
	Query  string
	Header http.Header
	Body   []byte

	Status  int      // responses only
	Request *Message // responses only
}

// MessageTo describes a request as a client sends it to target.
func MessageTo(method string, target *url.URL, header http.Header, body []byte) Message {
	return Message{Method: method, Path: cmp.Or(target.EscapedPath(), "/"), Query: target.RawQuery, Header: header, Body: body}
}

// Stamp is what a signer adds to a message. A scheme ignores what it has no use for.
type Stamp struct {
	Key   string // API key, key id or access id
	Time  time.Time
	Nonce string
	ID    string // the webhook's id, or a response's request id
}

// Field is one header line.
type Field struct{ Name, Value string }

// Scheme is one way of signing. Sign and Verify share the function that builds
// the signed text from a message's headers, so they cannot drift apart.
type Scheme struct {
	Name   string
	Window time.Duration

	stamp     func(Message, Stamp) []Field                  // every header but the signature's
	read      func(Message) (signed, error)                 // the signed text and its time
	sign      func(key secret.Text, s signed) string        // the bare signature
	carry     func(keyID, signature string) Field           // its header
	signature func(http.Header) (signature string, _ error) // the reverse of carry
}

type signed struct {
	text string
	at   time.Time
}

// Sign sets the scheme's headers on m, and returns them in order.
func (s Scheme) Sign(m Message, stamp Stamp, key secret.Text) ([]Field, error) {
	fields := s.stamp(m, stamp)
	for _, field := range fields {
		m.Header.Set(field.Name, field.Value)
	}
	content, err := s.read(m)
	if err != nil {
		return nil, err
	}
	last := s.carry(stamp.Key, s.sign(key, content))
	m.Header.Set(last.Name, last.Value)
	return append(fields, last), nil
}

// Verify checks m's signature and then its time. It returns the signed text
// whenever the headers allow it to be built.
func (s Scheme) Verify(m Message, key secret.Text, now time.Time) (string, error) {
	content, err := s.read(m)
	if err != nil {
		return "", err
	}
	signature, err := s.signature(m.Header)
	if err != nil {
		return content.text, err
	}
	if !key.IsSet() || !secret.New(s.sign(key, content)).Equal(secret.New(signature)) {
		return content.text, fmt.Errorf("%w: this secret did not sign this text", ErrSignature)
	}
	_, err = checkWindow(content.at, now, s.Window)
	return content.text, err
}

// withV1 completes an AllScale scheme, whose signature is "v1=…" in the named header.
func withV1(header string, s Scheme) Scheme {
	s.Window = Window
	s.sign = func(key secret.Text, content signed) string { return v1(key, content.text) }
	s.carry = func(_, signature string) Field { return Field{header, signature} }
	s.signature = func(h http.Header) (string, error) {
		values, err := required(h, header)
		if err != nil {
			return "", err
		}
		if len(values[0]) != len(v1(secret.Text{}, "")) || values[0][:3] != "v1=" {
			return "", fmt.Errorf("%w: %s is not v1= and 44 characters of padded base64", ErrSignature, header)
		}
		return values[0], nil
	}
	return s
}

var jsonContent = Field{"Content-Type", "application/json"}

func unixSeconds(t time.Time) string { return strconv.FormatInt(t.Unix(), 10) }

func hashHex(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}
