"""What users ask: each study is a case in, and an AC-checked result out."""
