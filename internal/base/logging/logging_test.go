package logging_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/base/logging"
)

type writes chan string

func (w writes) Write(data []byte) (int, error) {
	w <- string(data)
	return len(data), nil
}

func TestLinesShareAWriteAndNoneIsSplitOrHeldBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := make(writes, 100)
		log, _ := logging.New(out, "json", slog.LevelInfo)
		for range 1000 {
			log.Info(strings.Repeat("x", 100))
		}
		time.Sleep(time.Second) // the fake clock
		synctest.Wait()
		close(out)

		require.LessOrEqual(t, len(out), 3)
		lines := 0
		for chunk := range out {
			require.True(t, strings.HasSuffix(chunk, "}\n"))
			lines += strings.Count(chunk, "\n")
		}
		require.Equal(t, 1000, lines)
	})
}

func TestAStuckReaderCostsCountedLinesAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := make(writes)
		log, output := logging.New(out, "json", slog.LevelInfo)
		const sent = 5000
		for range sent {
			log.Info(strings.Repeat("x", 1000))
		}
		output.Flush() // gives up

		taken := strings.Count(<-out, "\n")
		require.EqualValues(t, sent-taken, output.Dropped())
		require.Contains(t, <-out, fmt.Sprintf(`"lines":%d`, sent-taken))
	})
}
