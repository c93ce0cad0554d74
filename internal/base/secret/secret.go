// Package secret holds text that must never reach a log, a terminal or a reply.
package secret

import "crypto/subtle"

const redacted = "[redacted]"

// Text is a secret. However it is formatted or encoded, only Reveal shows it.
// The zero value is "no secret".
type Text struct {
	// value is a pointer because fmt prints an unexported field without calling its methods. For a Text in such a
	// field, fmt then shows an address and not the secret.
	value *string
}

// New wraps value. The empty string gives the zero Text.
func New(value string) Text {
	if value == "" {
		return Text{}
	}
	return Text{&value}
}

// Reveal returns the secret itself.
func (t Text) Reveal() string {
	if t.value == nil {
		return ""
	}
	return *t.value
}

// IsSet reports whether there is a secret.
func (t Text) IsSet() bool { return t.value != nil }

// Equal compares in a time that does not depend on where the two differ.
func (t Text) Equal(other Text) bool {
	return subtle.ConstantTimeCompare([]byte(t.Reveal()), []byte(other.Reveal())) == 1
}

func (Text) String() string { return redacted }

// MarshalText keeps the secret out of JSON, YAML and slog.
func (Text) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// UnmarshalText lets a flag be parsed straight into a Text, so that the setting is never held as a plain string.
func (t *Text) UnmarshalText(text []byte) error {
	*t = New(string(text))
	return nil
}
