package forward

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestConnectionsHaveALimitedAge(t *testing.T) {
	start := time.Now()
	p := &pool{template: new(http.Transport)}
	first := p.transport(start)
	require.Same(t, first, p.transport(start.Add(59*time.Second)))

	start = start.Add(61 * time.Second)
	second := p.transport(start)
	require.NotSame(t, first, second)

	p.noteFailure()
	require.Same(t, second, p.transport(start.Add(time.Second/2)))
	third := p.transport(start.Add(2 * time.Second))
	require.NotSame(t, second, third)
	require.Same(t, third, p.transport(start.Add(30*time.Second)))
}
