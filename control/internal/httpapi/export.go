package httpapi

import (
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/danielgtaylor/huma/v2"

	"github.com/firelane-lte/firelane/control/internal/auth"
)

// Format picks JSON or CSV.
type Format struct {
	Format string `query:"format" enum:"json,csv" default:"json"`
}

func (f Format) wantsCSV() bool { return f.Format == "csv" }

// export serves an operation whose answer is JSON or CSV. For CSV, rows returns the headings and then the rows.
func export[In any, Input interface {
	*In
	wantsCSV() bool
}, Out any](s *Server, op huma.Operation, filename string, rows func(Out) [][]any, find func(context.Context, auth.Caller, Input) (Out, error)) {
	op.Responses = answers[Out](s, jsonType, csvType)
	huma.Register(s.api, op, func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		out, err := find(ctx, callOf(ctx).caller, in)
		if err != nil {
			return nil, problem(err)
		}
		if !Input(in).wantsCSV() {
			return jsonBody(out), nil
		}
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			ctx.SetHeader("Content-Type", csvType+"; charset=utf-8")
			ctx.SetHeader("Content-Disposition", `attachment; filename="`+filename+`.csv"`)
			_ = writeCSV(ctx.BodyWriter(), rows(out)) // fails only if the caller has gone
		}}, nil
	})
}

func writeCSV(w io.Writer, rows [][]any) error {
	// Without the mark, Excel reads the file in a legacy code page.
	if _, err := io.WriteString(w, "\ufeff"); err != nil {
		return err
	}
	out := csv.NewWriter(w)
	out.UseCRLF = true
	for _, row := range rows {
		cells := make([]string, len(row))
		for index, value := range row {
			cells[index] = cell(value)
		}
		if err := out.Write(cells); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

func cell(value any) string {
	switch v := value.(type) {
	case nil:
		return ""
	case string:
		return asText(v)
	case []string:
		return asText(strings.Join(v, " | "))
	case time.Time:
		if v.IsZero() {
			return ""
		}
		return v.UTC().Format("2006-01-02T15:04:05.000Z")
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return asText(fmt.Sprint(value))
}

// formulaStarts begin a formula in some spreadsheet, the full-width ones in East Asian locales.
const formulaStarts = "=+-@＝＋－＠"

// asText puts an apostrophe before what a spreadsheet would run as a formula. It does so after a
// semicolon too, because where that is the separator a cell starts there.
func asText(text string) string {
	var safe strings.Builder
	atStart := true
	for _, char := range text {
		if unicode.IsControl(char) {
			char = ' '
		}
		if atStart && strings.ContainsRune(formulaStarts, char) {
			safe.WriteByte('\'')
		}
		atStart = char == ';' || atStart && (char == '"' || unicode.IsSpace(char))
		safe.WriteRune(char)
	}
	return safe.String()
}

// unlessZero leaves a cell empty where a number is not stated.
func unlessZero[N comparable](number N) any {
	if number == *new(N) {
		return nil
	}
	return number
}
