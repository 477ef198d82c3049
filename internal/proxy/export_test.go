package proxy

// MemoryIsTaken reports whether bodies that are arriving hold all the memory that there is for them.
func (s *Server) MemoryIsTaken() bool {
	s.arrivals.mu.Lock()
	defer s.arrivals.mu.Unlock()
	return s.arrivals.out == pieces{sharedPieces, true}
}
