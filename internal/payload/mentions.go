package payload

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Mentions reports whether a body has one of the terms as a value, in any letter
// case. What is not JSON is searched as text.
func Mentions(body []byte, terms []string) bool {
	decoder := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(decoder)
	body = bytes.TrimPrefix(body, byteOrderMark)
	decoder.Reset(bytes.NewBuffer(body), lenient...)
	for {
		token, err := decoder.ReadToken()
		if errors.Is(err, io.EOF) {
			return false
		} else if err != nil {
			rest := strings.ToLower(string(body[decoder.InputOffset():]))
			return slices.ContainsFunc(terms, func(term string) bool { return strings.Contains(rest, strings.ToLower(term)) })
		}
		container, tokens := decoder.StackIndex(decoder.StackDepth())
		if isName := container == '{' && tokens%2 == 1; isName || token.Kind() != '"' && token.Kind() != '0' {
			continue
		}
		if value := token.String(); slices.ContainsFunc(terms, func(term string) bool { return strings.EqualFold(value, term) }) {
			return true
		}
	}
}
