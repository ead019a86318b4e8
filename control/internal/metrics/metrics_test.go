package metrics

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/firelane-lte/firelane/internal/wire"
)

func get(mux *http.ServeMux, path string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, http.NoBody))
	return response
}

func TestAnAnswerHoldsWhatHappenedJustBeforeIt(t *testing.T) {
	mux, step := http.NewServeMux(), 0
	Route(mux, Sources{Status: func(context.Context) wire.Status {
		return wire.Status{Version: strconv.Itoa(step), Ready: step%2 == 0}
	}})
	for step = 1; step <= 2; step++ {
		if want := fmt.Sprintf(`firelane_build_info{version="%d"}`, step); !strings.Contains(get(mux, "/metrics").Body.String(), want) {
			t.Errorf("the metrics lack %s", want)
		}
		if code := get(mux, "/readyz").Code; (code == http.StatusOK) != (step%2 == 0) {
			t.Errorf("step %d: /readyz answered %d", step, code)
		}
	}
}

func TestACrowdSharesItsReadings(t *testing.T) {
	var readings atomic.Int32
	s := &service{Sources: Sources{Status: func(context.Context) wire.Status {
		readings.Add(1)
		return wire.Status{}
	}}}
	var crowd sync.WaitGroup
	const askers = 200
	for range askers {
		crowd.Go(func() { s.status() })
	}
	crowd.Wait()
	if got := readings.Load(); got == 0 || got > askers/2 {
		t.Errorf("%d askers caused %d readings", askers, got)
	}
}
