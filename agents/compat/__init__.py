"""What only serves programs and files of earlier releases. A newcomer can skip this folder."""
