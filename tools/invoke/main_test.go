package main

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestNoEventIsNoSuccess(t *testing.T) {
	want.Error(t, run("rotate", "", nil), "nothing was invoked", "EVENT")
}
