// Package patience stretches the time-outs on Postgres and Redis for tests, so
// that a busy machine is not mistaken for an outage. Nothing else sets it.
package patience

import (
	"os"
	"strconv"
	"time"
)

// Variable names the factor for a process that a test starts.
const Variable = "RECEIVER_TEST_PATIENCE"

// Factor is set before any time-out is in use.
var Factor, _ = strconv.Atoi(os.Getenv(Variable))

// Of returns a time-out as it applies in this process.
func Of(timeout time.Duration) time.Duration { return timeout * time.Duration(max(1, Factor)) }
