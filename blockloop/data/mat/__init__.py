"""Reading MATLAB's .mat files, for logs and for the workspaces of Simulink models."""
