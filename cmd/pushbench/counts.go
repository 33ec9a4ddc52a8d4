package main

import (
	"bytes"
	"fmt"
)

// counts says how often each number has come, up to 255. Those past its end never did.
type counts []uint8

// each is the counts of the numbers below n, when all come equally often.
func each(n int, times uint8) []uint8 { return bytes.Repeat([]byte{times}, n) }

func (c *counts) add(n int) {
	if missing := n + 1 - len(*c); missing > 0 {
		*c = append(*c, make(counts, missing)...)
	}
	(*c)[n] = min((*c)[n], 254) + 1
}

func (c counts) of(n int) uint8 {
	if n < len(c) {
		return c[n]
	}
	return 0
}

// match names the first difference.
func (c counts) match(want counts) error {
	for n := range max(len(c), len(want)) {
		if c.of(n) != want.of(n) {
			return fmt.Errorf("number %d came %d times, and should have come %d times", n, c.of(n), want.of(n))
		}
	}
	return nil
}
