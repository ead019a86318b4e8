package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// series is one figure, measured in each round of a run.
type series []float64

func (s series) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	place := q * float64(len(s)-1)
	below := sorted[int(place)]
	return below + (sorted[int(math.Ceil(place))]-below)*(place-math.Floor(place))
}

func (s series) median() float64 { return s.quantile(0.5) }

// over divides round by round, so that what slowed a whole round cancels out.
func (s series) over(reference series) series {
	ratios := make(series, len(s))
	for i := range s {
		ratios[i] = s[i] / reference[i]
	}
	return ratios
}

func (s series) times(factor float64) series {
	scaled := make(series, len(s))
	for i := range s {
		scaled[i] = s[i] * factor
	}
	return scaled
}

// String returns the median, with the quartiles where there are several rounds.
func (s series) String() string {
	switch len(s) {
	case 0:
		return "not measured"
	case 1:
		return significant(s[0])
	}
	return fmt.Sprintf("%s (%s–%s)", significant(s.median()), significant(s.quantile(0.25)), significant(s.quantile(0.75)))
}

// significant rounds to three digits, or to a whole number that has more.
func significant(value float64) string {
	if value == 0 {
		return "0"
	}
	return strconv.FormatFloat(value, 'f', max(0, 2-int(math.Floor(math.Log10(math.Abs(value))))), 64)
}

// interleave measures each of several things once a round, and begins each round with another.
func interleave(rounds int, measures ...func() (float64, error)) ([]series, error) {
	results := make([]series, len(measures))
	for round := range rounds {
		for turn := range measures {
			i := (round + turn) % len(measures)
			value, err := measures[i]()
			if err != nil {
				return nil, err
			}
			results[i] = append(results[i], value)
		}
	}
	return results, nil
}
