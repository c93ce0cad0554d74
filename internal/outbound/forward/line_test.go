package forward

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestConnectionsHaveALimitedAge(t *testing.T) {
	start := time.Now()
	l := &line{pattern: new(http.Transport)}
	first := l.transport(start)
	require.Same(t, first, l.transport(start.Add(59*time.Second)))

	start = start.Add(61 * time.Second)
	second := l.transport(start)
	require.NotSame(t, first, second)

	l.noteFailure()
	require.Same(t, second, l.transport(start.Add(time.Second/2)))
	third := l.transport(start.Add(2 * time.Second))
	require.NotSame(t, second, third)
	require.Same(t, third, l.transport(start.Add(30*time.Second)))
}
