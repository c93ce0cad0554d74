package httpclient

import (
	"net/http"
	"strconv"
	"time"
)

// RetryAfter parses the value of a Retry-After header, as seconds or as a date. It returns 0 for anything else.
func RetryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(header); err == nil {
		return max(0, time.Until(date))
	}
	return 0
}
