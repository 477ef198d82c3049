package main

import "os"

var passedSignals = []os.Signal{os.Interrupt}

// fromKeyboard is always true, since the console sends Ctrl-C to the child too.
func fromKeyboard(os.Signal) bool { return true }
