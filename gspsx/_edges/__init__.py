"""What is built on the public interface."""
