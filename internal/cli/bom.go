package cli

import (
	"io"
	"os"

	"github.com/spf13/cobra"
)

// bomFlag adds --bom. It returns a function that gives standard output, once the flags are parsed.
func bomFlag(cmd *cobra.Command, format *string) (stdout func() io.Writer) {
	bom := cmd.Flags().Bool("bom", false, "begin CSV with a byte-order mark, which Excel needs")
	return func() io.Writer {
		if *format != "csv" {
			warnIfGiven(cmd.Flags(), "without --format csv", "bom")
		} else if *bom {
			return &markedWriter{to: os.Stdout}
		}
		return os.Stdout
	}
}

// markedWriter puts a byte-order mark before the first write, so a command that fails before that prints nothing.
type markedWriter struct {
	to     io.Writer
	marked bool
}

func (w *markedWriter) Write(p []byte) (int, error) {
	if !w.marked {
		if _, err := io.WriteString(w.to, "\ufeff"); err != nil {
			return 0, err
		}
		w.marked = true
	}
	return w.to.Write(p)
}
