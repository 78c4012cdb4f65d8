"""Design points and simulation for any limit state. Nothing here knows of cracks."""
