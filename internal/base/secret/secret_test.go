package secret_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

func TestOnlyRevealShowsTheSecret(t *testing.T) {
	text := secret.New("st_hidden")
	holder := struct{ Exported, unexported secret.Text }{text, text}

	var out strings.Builder
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb, text)
		fmt.Fprintf(&out, verb, holder)
		fmt.Fprintf(&out, verb, &holder)
	}
	require.NoError(t, json.NewEncoder(&out).Encode(holder))
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "text", text, "holder", holder)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "text", text, "holder", holder)

	require.NotContains(t, out.String(), "st_hidden")
	require.Equal(t, "st_hidden", text.Reveal())
}

func TestEqual(t *testing.T) {
	require.True(t, secret.New("a").Equal(secret.New("a")))
	require.False(t, secret.New("a").Equal(secret.New("ab")))
	require.False(t, secret.New("").IsSet())
}
