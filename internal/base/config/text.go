package config

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

func readText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	return DecodeText(data)
}

// DecodeText gives UTF-8 with LF line ends, however the text was saved.
func DecodeText(data []byte) (string, error) {
	// UTF-16 without a byte-order mark shows in the zero half of its first character.
	unmarked := encoding.Nop
	switch bytes.IndexByte(data, 0) {
	case 0:
		unmarked = utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case 1:
		unmarked = utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	data, _, err := transform.Bytes(utf16.BOMOverride(unmarked.NewDecoder()), data)
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it is not text in UTF-8 or UTF-16")
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)), nil
}

// trim removes white space from both ends, and also the invisible marks that come along with pasted text.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' })
}

var quotes = map[rune]string{'"': `"`, '\'': `'`, '“': `”`, '‘': `’`}

// Unquote trims, and removes one pair of quotes around the whole.
func Unquote(text string) string {
	text = trim(text)
	opening, size := utf8.DecodeRuneInString(text)
	if closing, quoted := quotes[opening]; quoted {
		if inner, closed := strings.CutSuffix(text[size:], closing); closed {
			return trim(inner)
		}
	}
	return text
}

// checkSecret refuses what can only be in a secret by accident: invalid UTF-8, and control or invisible characters.
func checkSecret(value string) error {
	switch {
	case !utf8.ValidString(value) || strings.ContainsRune(value, utf8.RuneError):
		return errors.New("is not valid UTF-8: save the file as UTF-8")
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Cf, r) }):
		return errors.New("has a line break or an invisible character inside it")
	default:
		return nil
	}
}

// mayContainHash is true of the settings in which " #" may be part of the value.
// In a key, a URL or a path it can only start a comment.
func mayContainHash(name string) bool {
	name = strings.ToUpper(name)
	return !strings.HasSuffix(name, fileSuffix) && (strings.Contains(name, "SECRET") || strings.Contains(name, "TOKEN"))
}

var errBlank = errors.New("is blank")

// ReadSecret reads a file that holds one value, bare or as the line NAME=value.
func ReadSecret(name, path string) (secret.Text, error) {
	text, err := readText(path)
	if err != nil {
		return secret.Text{}, fmt.Errorf("cannot be read: %w", withoutPath(err))
	}
	value := Unquote(text)
	if entry, assigned := parseDotenv(text).entries[name]; assigned {
		value, err = entry.read(mayContainHash(name))
		if err != nil {
			return secret.Text{}, err
		}
	}
	if value == "" {
		return secret.Text{}, errBlank
	}
	return secret.New(value), checkSecret(value)
}

// withoutPath removes the path from an error about a secret's file, since a common mistake is to give the secret itself
// as the path.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func valueOrFile(name string, value secret.Text, path string) (secret.Text, error) {
	if path != "" && value.IsSet() {
		return secret.Text{}, fmt.Errorf("both %s and %[1]s_FILE are set: keep one", name)
	}
	if path != "" {
		value, err := ReadSecret(name, path)
		if err != nil {
			return secret.Text{}, fmt.Errorf("%s_FILE %w", name, err)
		}
		return value, nil
	}
	trimmed := trim(value.Reveal())
	if trimmed == "" && value.IsSet() {
		return secret.Text{}, fmt.Errorf("%s %w", name, errBlank)
	}
	if err := checkSecret(trimmed); err != nil {
		return secret.Text{}, fmt.Errorf("%s %w", name, err)
	}
	return secret.New(trimmed), nil
}
