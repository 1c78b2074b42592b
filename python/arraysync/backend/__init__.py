"""What every receiver does once it has the offsets: demodulate, channel, noise, equalise, track,
check and demap. `chain.BackEnd` puts these stages in a row."""
