package routes

import (
	"slices"
	"strings"
)

// Page is part of a list.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty" doc:"Pass it as after for more. A page that has it may be short, or empty"`
}

// Paging picks a page. It is exported, like every part of an input, because huma skips what is not.
type Paging struct {
	After string `query:"after" doc:"The previous page's next"`
	Limit int    `query:"limit" default:"100" minimum:"1" maximum:"1000"`
}

// Filter narrows a list.
type Filter struct {
	Paging
	Agency string `query:"agency"`
	Search string `query:"q" maxLength:"255" doc:"Words that each item must contain, in any letter case"`
}

// ByID names a record in the path.
type ByID struct {
	ID string `path:"id"`
}

// paged returns the items that show makes of ordered keys.
func paged[T any](keys []string, paging Paging, show func(key string) (T, bool)) Page[T] {
	start, found := slices.BinarySearch(keys, paging.After)
	if found {
		start++
	}
	page, last := Page[T]{Items: []T{}}, ""
	for _, key := range keys[start:] {
		item, shown := show(key)
		if !shown {
			continue
		}
		if len(page.Items) == paging.Limit {
			page.Next = last
			break
		}
		page.Items, last = append(page.Items, item), key
	}
	return page
}

// matches takes the texts as a function, so that a list with no search does not pay for them.
func (f *Filter) matches(agency string, texts func() []string) bool {
	if f.Agency != "" && f.Agency != agency {
		return false
	}
	if f.Search == "" {
		return true
	}
	all := strings.ToLower(strings.Join(texts(), "\n"))
	for word := range strings.FieldsSeq(strings.ToLower(f.Search)) {
		if !strings.Contains(all, word) {
			return false
		}
	}
	return true
}
