package httpapi

import (
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Each token's allowance on each engine.
const (
	requestsPerSecond = 100
	requestBurst      = 500
	streamsPerToken   = 64
)

// limits holds what each token has used of its allowance.
type limits struct {
	mu       sync.Mutex
	requests map[string]*rate.Limiter
	streams  map[string]int
	swept    time.Time
}

func (l *limits) allow(token string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.swept) > time.Minute {
		l.swept = time.Now()
		maps.DeleteFunc(l.requests, func(_ string, limiter *rate.Limiter) bool { return limiter.Tokens() >= requestBurst })
	}
	if l.requests == nil {
		l.requests = map[string]*rate.Limiter{}
	}
	if l.requests[token] == nil {
		l.requests[token] = rate.NewLimiter(requestsPerSecond, requestBurst)
	}
	return l.requests[token].Allow()
}

// countStreams adds to a token's open streams, unless that would take it past its limit.
func (l *limits) countStreams(token string, more int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.streams == nil {
		l.streams = map[string]int{}
	}
	if l.streams[token]+more > streamsPerToken {
		return false
	}
	if l.streams[token] += more; l.streams[token] == 0 {
		delete(l.streams, token)
	}
	return true
}
