package main

import (
	"fmt"
	"html"
	"os"
	"path/filepath"
	"strings"
)

type bar struct {
	label  string
	values series
	colour string
}

type barGroup struct {
	title string
	bars  []bar
}

const (
	ourColour       = "#d9480f"
	ourOtherColour  = "#f59f00"
	referenceColour = "#868e96"
	peerColour      = "#1c7ed6"
)

// plot draws each median as a bar and its quartiles as a line. Each group has its own scale.
func (s *section) plot(file, title string, groups []barGroup) error {
	const width, labelsWidth, barsWidth, rowHeight = 680, 190, 420, 20
	var shapes strings.Builder
	y := 28
	text := func(x float64, attributes, content string) {
		fmt.Fprintf(&shapes, "<text x=\"%.0f\" y=\"%d\" %s>%s</text>\n", x, y, attributes, html.EscapeString(content))
	}
	text(16, `font-size="15" font-weight="bold"`, title)
	for _, group := range groups {
		y += rowHeight + 10
		text(16, `font-weight="bold"`, group.title)
		var longest float64
		for _, b := range group.bars {
			longest = max(longest, b.values.quantile(0.75))
		}
		at := func(value float64) float64 { return labelsWidth + max(value, 0)/longest*barsWidth }
		for _, b := range group.bars {
			y += rowHeight
			text(labelsWidth-8, `text-anchor="end"`, b.label)
			fmt.Fprintf(&shapes, "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"15\" rx=\"2\" fill=\"%s\"/>\n", labelsWidth, y-12, at(b.values.median())-labelsWidth, b.colour)
			fmt.Fprintf(&shapes, "<path d=\"M%.1f %dH%.1f\" stroke=\"#212529\"/>\n", at(b.values.quantile(0.25)), y-4, at(b.values.quantile(0.75)))
			text(at(b.values.quantile(0.75))+6, "", significant(b.values.median()))
		}
	}
	image := fmt.Sprintf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#212529\">\n"+
		"<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n%s</svg>\n", width, y+rowHeight, shapes.String())
	s.say("![%s](images/%s)", title, file)
	if err := os.MkdirAll(s.images, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.images, file), []byte(image), 0o644)
}
