package httpapi

import (
	"bufio"
	"context"
	"encoding/json"
	"net/http"
	"reflect"

	"github.com/danielgtaylor/huma/v2"
)

// The content types of answers.
const (
	jsonType  = "application/json"
	linesType = "application/x-ndjson"
	csvType   = "text/csv"
)

// answers describes, for OpenAPI, a body that a handler writes by itself. CSV has no schema but text.
func answers[T any](s *Server, contentTypes ...string) map[string]*huma.Response {
	content := map[string]*huma.MediaType{}
	for _, contentType := range contentTypes {
		schema := &huma.Schema{Type: huma.TypeString}
		if contentType != csvType {
			schema = s.api.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
		}
		content[contentType] = &huma.MediaType{Schema: schema}
	}
	return map[string]*huma.Response{"200": {Description: "OK", Content: content}}
}

// streamLines answers with what write encodes. Flush sends that on, and fails once the caller has gone.
func streamLines(write func(ctx context.Context, lines *json.Encoder, flush func() error)) *huma.StreamResponse {
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		ctx.SetHeader("Content-Type", linesType)
		buffered := bufio.NewWriterSize(ctx.BodyWriter(), 64<<10)
		flush := func() error {
			err := buffered.Flush()
			if writer, ok := ctx.BodyWriter().(http.ResponseWriter); ok && err == nil {
				err = http.NewResponseController(writer).Flush()
			}
			return err
		}
		write(ctx.Context(), json.NewEncoder(buffered), flush)
		_ = flush() // nobody is left to tell
	}}
}

func jsonBody(value any) *huma.StreamResponse {
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		ctx.SetHeader("Content-Type", jsonType)
		_ = json.NewEncoder(ctx.BodyWriter()).Encode(value) // fails only if the caller has gone
	}}
}
