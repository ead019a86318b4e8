package rows_test

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/rows"
)

// BenchmarkRead compares the reader with encoding/json's tokens, which are that package's one way to find the place of
// a bad value or a repeated key. They are only walked here, with no check and no result.
func BenchmarkRead(b *testing.B) {
	const count = 1000
	text := strings.Repeat(good+"\n", count)
	run := func(name string, open func(io.Reader) (next func() error)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				var err error
				for next := open(strings.NewReader(text)); err == nil; {
					err = next()
				}
				if !errors.Is(err, io.EOF) {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/row")
		})
	}
	run("reader", func(source io.Reader) func() error {
		reader := rows.NewReader("rows", source)
		return func() error {
			_, _, err := reader.Read()
			return err
		}
	})
	run("json.Decoder.Token", func(source io.Reader) func() error {
		decoder := json.NewDecoder(source)
		decoder.UseNumber()
		return func() error {
			_, err := decoder.Token()
			return err
		}
	})
}
