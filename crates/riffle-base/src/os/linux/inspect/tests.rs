//! Each way of reading memory.
