package httpapi

import (
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/agent"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// statuses gives each kind of error its HTTP status. The first that fits counts.
var statuses = []struct {
	kind   error
	status int
}{
	{engine.ErrDiskFull, http.StatusInsufficientStorage},
	{engine.ErrUnavailable, http.StatusServiceUnavailable},
	{model.ErrInvalid, http.StatusUnprocessableEntity},
	{engine.ErrKeyReused, http.StatusUnprocessableEntity},
	{model.ErrNotFound, http.StatusNotFound},
	{model.ErrConflict, http.StatusConflict},
	{auth.ErrForbidden, http.StatusForbidden},
	{agent.ErrInvalid, http.StatusUnprocessableEntity},
	{agent.ErrNotFound, http.StatusNotFound},
	{agent.ErrFull, http.StatusConflict},
	{agent.ErrStorage, http.StatusInsufficientStorage},
	{engine.ErrAgentSilent, http.StatusGatewayTimeout},
	{engine.ErrAgentFailed, http.StatusBadGateway},
}

// problem turns an error into a problem document (RFC 9457).
func problem(err error) error {
	if err == nil {
		return nil
	}
	status := http.StatusInternalServerError
	for _, known := range statuses {
		if errors.Is(err, known.kind) {
			status = known.status
			break
		}
	}
	if status == http.StatusServiceUnavailable {
		return huma.ErrorWithHeaders(huma.NewError(status, err.Error()), http.Header{"Retry-After": {"1"}})
	}
	return huma.NewError(status, err.Error())
}
